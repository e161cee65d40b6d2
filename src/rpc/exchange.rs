//! A call in progress: the messages that come before its answer, and then the answer.

use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::sync::{mpsc, oneshot};

use super::{Fault, Notification, Request, Response};

/// Messages held for a reader. Past this, whoever produces them waits.
const QUEUED_EVENTS: usize = 8;

pub type Outcome = Result<Response, Fault>;

/// A message from a server to a client that is not the answer to a call.
#[derive(Debug)]
pub enum Event {
    Notify(Box<Notification>),
    Ask(Box<Ask>),
    /// The server has made this call's stream one that can be resumed.
    Resumable,
}

impl From<Notification> for Event {
    fn from(notification: Notification) -> Self {
        Self::Notify(Box::new(notification))
    }
}

/// A server's request to a client. Dropping it unanswered gives the server an error.
#[derive(Debug)]
pub struct Ask {
    pub request: Request,
    pub answer: oneshot::Sender<Response>,
}

impl Ask {
    /// Long enough for a person to fill in a form.
    pub const TIME_TO_ANSWER: Duration = Duration::from_secs(600);

    /// Gives `request` an id that no other server's request to the same client can have.
    pub fn new(mut request: Request) -> (Box<Self>, oneshot::Receiver<Response>) {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        request.id = NEXT_ID.fetch_add(1, Ordering::Relaxed).into();
        let (answer, answered) = oneshot::channel();
        (Box::new(Self { request, answer }), answered)
    }
}

/// Where a client's events go. The default has no reader and drops them.
#[derive(Clone, Default, Debug)]
pub struct Sink(Option<mpsc::Sender<Event>>);

#[derive(Debug, PartialEq, Eq)]
pub enum Undelivered {
    Gone,
    Stalled,
}

impl Sink {
    pub fn channel() -> (Self, mpsc::Receiver<Event>) {
        let (sender, receiver) = mpsc::channel(QUEUED_EVENTS);
        (Self(Some(sender)), receiver)
    }

    pub fn is_open(&self) -> bool {
        self.0.as_ref().is_some_and(|sender| !sender.is_closed())
    }

    pub async fn send(&self, event: impl Into<Event>) -> Result<(), Undelivered> {
        let sender = self.0.as_ref().ok_or(Undelivered::Gone)?;
        sender
            .send(event.into())
            .await
            .map_err(|_| Undelivered::Gone)
    }

    /// For a producer that others depend on, and so cannot wait for one reader for ever.
    pub async fn send_within(&self, event: Event, limit: Duration) -> Result<(), Undelivered> {
        let sent = tokio::time::timeout(limit, self.send(event)).await;
        sent.unwrap_or(Err(Undelivered::Stalled))
    }
}

pub enum Step<T = Outcome> {
    Event(Event),
    Done(T),
}

/// Runs only while it is polled, so a slow reader slows the server. Dropping it cancels the call.
pub struct Exchange<T = Outcome> {
    call: Option<BoxFuture<'static, T>>,
    events: mpsc::Receiver<Event>,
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
            if let Poll::Ready(Some(event)) = self.events.poll_recv(cx) {
                return Poll::Ready(Step::Event(event));
            }
            self.outcome = Some(std::task::ready!(call.as_mut().poll(cx)));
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

    /// The rest of the call, with nobody to hear its events.
    pub fn take_unheard(&mut self) -> Option<BoxFuture<'static, T>> {
        self.call.take()
    }
}
