//! An HTTP/2 connection, which several requests share.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures_util::FutureExt;
use http::header::HOST;
use http::uri::{Authority, Scheme};
use http::{Request, Response, Uri};
use hyper::body::Incoming;
use hyper::client::conn::http2::{Builder, Connection, SendRequest};
use hyper::rt::Executor;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::dial::{Stream, Unanswered};
use crate::rpc::Frame;

/// Further requests get another connection, as do those past the server's own limit.
const MAX_STREAMS: u32 = 32;
/// Hypercorn runs the 1,001st request of a connection and then drops it unanswered.
const MAX_REQUESTS: usize = 900;
const STREAM_WINDOW_BYTES: u32 = 2 << 20;
/// So that streams whose readers have stalled leave room for the others.
const CONNECTION_WINDOW_BYTES: u32 = MAX_STREAMS * STREAM_WINDOW_BYTES;
/// About what HTTP/1.1 takes. A server's cookies alone may pass hyper's default.
const MAX_HEADER_BYTES: u32 = 400 << 10;

type Dispatcher = Connection<TokioIo<Box<dyn Stream>>, Frame, Tasks>;

/// The pool holds one reference, and each request another. Dropping the last ends the connection.
pub(super) struct Http2 {
    sender: SendRequest<Frame>,
    dispatcher: Arc<Mutex<Dispatcher>>,
    requests: AtomicUsize,
    _tasks: DropGuard,
}

/// Runs a connection's tasks until it is dropped. By themselves they would wait for a server that never reads.
#[derive(Clone, Default)]
struct Tasks(CancellationToken);

impl<Task: Future<Output: Send> + Send + 'static> Executor<Task> for Tasks {
    fn execute(&self, task: Task) {
        tokio::spawn(self.0.clone().run_until_cancelled_owned(task));
    }
}

impl Http2 {
    /// `streams` are assumed until the server has said how many it allows.
    pub async fn over(stream: Box<dyn Stream>, streams: usize) -> hyper::Result<Arc<Self>> {
        let tasks = Tasks::default();
        let _tasks = tasks.0.clone().drop_guard();
        let (sender, dispatcher) = Builder::new(tasks.clone())
            .initial_max_send_streams(streams)
            .initial_stream_window_size(STREAM_WINDOW_BYTES)
            .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
            .max_header_list_size(MAX_HEADER_BYTES)
            .handshake(TokioIo::new(stream))
            .await?;
        let dispatcher = Arc::new(Mutex::new(dispatcher));
        let driven = dispatcher.clone();
        tasks.execute(std::future::poll_fn(move |cx| driven.lock().poll_unpin(cx)));
        Ok(Arc::new(Self {
            sender,
            dispatcher,
            requests: AtomicUsize::new(0),
            _tasks,
        }))
    }

    pub async fn send(&self, request: Request<Frame>) -> Result<Response<Incoming>, Unanswered> {
        self.requests.fetch_add(1, Ordering::Relaxed);
        let sent = self.sender.clone().try_send_request(addressed(&request));
        sent.await.map_err(|error| {
            let is_unseen = error.message().is_some() || was_turned_away(error.error());
            Unanswered {
                unseen: is_unseen.then(|| request.into()),
                error: error.into_error(),
            }
        })
    }

    /// A request past the server's limit would wait behind streams that may never end.
    pub fn has_room(self: &Arc<Self>) -> bool {
        Arc::strong_count(self) - 1 < self.streams() && self.requests() < MAX_REQUESTS
    }

    /// How many requests it carries at once.
    pub fn streams(&self) -> usize {
        let allowed = self.dispatcher.lock().current_max_send_streams();
        allowed.min(MAX_STREAMS as usize)
    }

    pub fn requests(&self) -> usize {
        self.requests.load(Ordering::Relaxed)
    }

    pub fn has_closed(&self) -> bool {
        self.sender.is_closed()
    }
}

/// A copy that has its `Host` in its URI, from where it becomes `:authority`.
fn addressed(request: &Request<Frame>) -> Request<Frame> {
    let mut request = request.clone();
    let host = request.headers_mut().remove(HOST);
    let mut parts = request.uri().clone().into_parts();
    parts.scheme = Some(Scheme::HTTPS);
    parts.authority = host.and_then(|host| Authority::try_from(host.as_bytes()).ok());
    // With no authority, h2 refuses the request.
    *request.uri_mut() = Uri::from_parts(parts).unwrap_or_default();
    request
}

/// RFC 9113 §8.7: the server did nothing with a stream that it refused, or that came after the last
/// one in its GOAWAY. h2 gives that GOAWAY as the error of such streams only.
fn was_turned_away(error: &hyper::Error) -> bool {
    let cause = error
        .source()
        .and_then(|cause| cause.downcast_ref::<h2::Error>());
    cause.is_some_and(|cause| {
        cause.is_remote()
            && (cause.is_go_away() || cause.reason() == Some(h2::Reason::REFUSED_STREAM))
    })
}
