//! An HTTP/1.1 connection. It has no task of its own: whoever uses it drives it.

use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Fuse, FusedFuture};
use http::{HeaderMap, Request, Response};
use hyper::body::Incoming;
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use tokio::task::coop::unconstrained;

use super::dial::{Stream, Unanswered};
use crate::rpc::Frame;
use crate::turn::Turn;

/// Dropping it ends the connection, with whatever is still to be written.
pub(super) struct Http1 {
    sender: SendRequest<Frame>,
    driver: Fuse<BoxFuture<'static, hyper::Result<()>>>,
    has_answered: bool,
    /// How long the server says that it leaves an idle connection open.
    pub announced_patience: Option<Duration>,
}

impl Http1 {
    pub async fn over(stream: impl Stream) -> hyper::Result<Self> {
        let (sender, driver) = http1::handshake(TokioIo::new(stream)).await?;
        let driver = driver.boxed().fuse();
        Ok(Self {
            sender,
            driver,
            has_answered: false,
            announced_patience: None,
        })
    }

    /// Ends with the response's head. Its body arrives during [`Self::finish_response`].
    pub async fn send(
        &mut self,
        request: Request<Frame>,
    ) -> Result<Response<Incoming>, Unanswered> {
        let mut response = pin!(unconstrained(self.sender.try_send_request(request)));
        Turn::wait().await;
        let answered = std::future::poll_fn(|cx| {
            self.drive(cx);
            // Only the driver can settle it, and tokio's budget cannot hold it back, so it needs no wake-up.
            response
                .as_mut()
                .poll(&mut Context::from_waker(Waker::noop()))
        });
        let response = answered.await.map_err(|mut error| Unanswered {
            unseen: error.take_message().map(Box::new),
            error: error.into_error(),
        })?;
        if !std::mem::replace(&mut self.has_answered, true) {
            self.announced_patience = patience_in(response.headers());
        }
        Ok(response)
    }

    /// Ends when the response has been read, or the connection has closed.
    pub async fn finish_response(&mut self) {
        std::future::poll_fn(|cx| {
            self.drive(cx);
            match self.is_ready() || self.driver.is_terminated() {
                true => Poll::Ready(()),
                false => Poll::Pending,
            }
        })
        .await;
    }

    pub fn is_ready(&self) -> bool {
        self.sender.is_ready()
    }

    /// Reads what the server has sent on an idle connection, which may be its end.
    pub fn has_closed(&mut self) -> bool {
        self.drive(&mut Context::from_waker(Waker::noop()));
        self.sender.is_closed()
    }

    fn drive(&mut self, cx: &mut Context<'_>) {
        // A failure reaches the request or the body that it concerns.
        let _ = self.driver.poll_unpin(cx);
    }
}

/// As in `Keep-Alive: timeout=2, max=100`.
fn patience_in(headers: &HeaderMap) -> Option<Duration> {
    let parameters = headers.get("keep-alive")?.to_str().ok()?.split(',');
    let mut pairs = parameters.filter_map(|each| each.split_once('='));
    let (_, seconds) = pairs.find(|(name, _)| name.trim().eq_ignore_ascii_case("timeout"))?;
    seconds.trim().parse().ok().map(Duration::from_secs)
}
