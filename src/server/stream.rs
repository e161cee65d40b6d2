//! An exchange as a body of server-sent events.

use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use hyper::body::Body;
use tokio::time::{Instant, Sleep};

use super::answer::{Answer, Answering};
use crate::rpc::{Event, Frame, Step};

/// Well under the idle limits of clients and of proxies in between.
pub(super) const HEARTBEAT: Duration = Duration::from_secs(15);

const EVENT_START: &str = "event: message\ndata: ";
const COMMENT: &str = ":\n\n";

pub(super) struct EventStream {
    answering: Option<Answering>,
    unsent: Frame,
    heartbeat: Pin<Box<Sleep>>,
}

impl EventStream {
    /// With no `first` step it opens with a comment, which makes clients see the headers.
    pub fn new(answering: Answering, first: Option<Step<Option<Answer>>>) -> Self {
        let heartbeat = Box::pin(tokio::time::sleep(HEARTBEAT));
        let mut stream = Self {
            answering: Some(answering),
            unsent: Frame::starting(COMMENT),
            heartbeat,
        };
        if let Some(step) = first {
            stream.queue(step);
        }
        stream
    }

    fn queue(&mut self, step: Step<Option<Answer>>) {
        let mut frame = Frame::starting(EVENT_START);
        match step {
            Step::Event(Event::Notify(notification)) => notification.encode(&mut frame),
            Step::Event(Event::Ask(ask)) => {
                ask.request.encode(&mut frame);
                let session = self
                    .answering
                    .as_ref()
                    .and_then(|answering| answering.session.as_ref());
                let Some(session) = session else { return };
                session.expect_answer(*ask);
            }
            Step::Done(answer) => {
                self.answering = None;
                let Some(answer) = answer else { return };
                frame.append(answer.json);
            }
        }
        frame.push_str("\n\n");
        self.unsent = frame;
    }
}

impl Body for EventStream {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<hyper::body::Frame<Bytes>, Infallible>>> {
        loop {
            if let Some(chunk) = self.unsent.next_chunk() {
                return Poll::Ready(Some(Ok(hyper::body::Frame::data(chunk))));
            }
            let Some(answering) = &mut self.answering else {
                return Poll::Ready(None);
            };
            match answering.exchange.poll_step(cx) {
                Poll::Ready(step) => self.queue(step),
                Poll::Pending => {
                    ready!(self.heartbeat.as_mut().poll(cx));
                    self.heartbeat.as_mut().reset(Instant::now() + HEARTBEAT);
                    self.unsent = Frame::starting(COMMENT);
                }
            }
        }
    }
}
