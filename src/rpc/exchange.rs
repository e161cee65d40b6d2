//! A call in progress: the messages that come before its answer, and then the answer.

use std::task::{Context, Poll};

use futures_util::future::BoxFuture;
use tokio_util::task::AbortOnDropHandle;

use super::{Event, EventQueue, Fault, Response, Sink};

pub type Outcome = Result<Response, Fault>;

pub enum Step<T = Outcome> {
    Event(Event),
    Done(T),
}

/// Runs while it is polled, unless it is [spawned](Self::spawn). Dropping it cancels the call.
pub struct Exchange<T = Outcome> {
    call: Option<BoxFuture<'static, T>>,
    events: EventQueue,
    outcome: Option<T>,
}

impl<T> Exchange<T> {
    pub fn start<F>(call: impl FnOnce(Sink) -> F) -> Self
    where
        F: Future<Output = T> + Send + 'static,
    {
        let (sink, events) = Sink::channel();
        Self {
            call: Some(Box::pin(call(sink))),
            events,
            outcome: None,
        }
    }

    pub fn poll_step(&mut self, cx: &mut Context<'_>) -> Poll<Step<T>> {
        if let Some(call) = &mut self.call {
            if let Some(event) = self.events.take_while_awake() {
                return Poll::Ready(Step::Event(event));
            }
            let Poll::Ready(outcome) = call.as_mut().poll(cx) else {
                let event = std::task::ready!(self.events.poll_recv(cx));
                return event.map_or(Poll::Pending, |event| Poll::Ready(Step::Event(event)));
            };
            self.outcome = Some(outcome);
            self.call = None;
        }
        match self.events.try_recv() {
            Ok(event) => Poll::Ready(Step::Event(event)),
            Err(_) => self
                .outcome
                .take()
                .map_or(Poll::Pending, |done| Poll::Ready(Step::Done(done))),
        }
    }

    pub async fn step(&mut self) -> Step<T> {
        std::future::poll_fn(|cx| self.poll_step(cx)).await
    }

    /// Lets the call run on, and so meet its deadline, while nobody reads its events.
    pub(crate) fn spawn(&mut self)
    where
        T: Send + 'static,
    {
        if let Some(call) = self.call.take() {
            let task = AbortOnDropHandle::new(tokio::spawn(call));
            self.call = Some(Box::pin(async {
                match task.await.map_err(|error| error.try_into_panic()) {
                    Ok(outcome) => outcome,
                    Err(Ok(panic)) => std::panic::resume_unwind(panic),
                    // The runtime is shutting down.
                    Err(Err(_)) => std::future::pending().await,
                }
            }));
        }
    }

    /// The rest of the call, with nobody to hear its events.
    pub fn take_unheard(&mut self) -> Option<BoxFuture<'static, T>> {
        self.call.take()
    }
}
