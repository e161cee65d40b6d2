//! A transport that is open: it carries messages and knows nothing of what they mean.

use std::sync::Arc;

use ::http::{HeaderMap, StatusCode};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, SetOnce};
use tokio_util::sync::CancellationToken;

use super::http::{SsePosts, Streamable};
use super::router::Router;
use super::stdio::Outbox;
use crate::rpc::protocol::Era;
use crate::rpc::{Fault, Frame, Message, Notification, Object, Request, Response};

/// For the notifications and responses that a server has yet to take.
const ROOM_BYTES: u32 = 16 << 20;
/// About what such a message takes beside its JSON.
const BYTES_PER_MESSAGE: usize = 4096;

pub(super) struct Wire {
    pub carrier: Carrier,
    pub router: Arc<Router>,
    /// Why nothing more can be sent.
    pub broken: SetOnce<Fault>,
    /// Tells the wire's tasks that it is no longer wanted.
    pub released: CancellationToken,
    room: Arc<Semaphore>,
}

pub(super) enum Carrier {
    Streamable(Streamable),
    Sse(SsePosts),
    Stdio(Arc<Outbox>),
}

#[derive(Debug)]
pub(super) enum WireError {
    /// The session or process is gone and did not run the request; a new one may.
    Stale(Fault),
    /// No connection could be made.
    Unreachable(Fault),
    /// An HTTP error status without a JSON-RPC error.
    Refused(StatusCode, Fault),
    /// The request may have run.
    Failed(Fault),
}

impl From<Fault> for WireError {
    fn from(fault: Fault) -> Self {
        Self::Failed(fault)
    }
}

impl From<WireError> for Fault {
    fn from(error: WireError) -> Self {
        match error {
            WireError::Stale(fault)
            | WireError::Unreachable(fault)
            | WireError::Refused(_, fault)
            | WireError::Failed(fault) => fault,
        }
    }
}

/// A request, and the number that stands for its id.
pub(super) struct Outgoing<'call> {
    pub number: u64,
    pub request: &'call Request,
    pub era: Era,
    pub mirrored: &'call HeaderMap,
    /// The gateway's own greeting or list, to which an error with a passing status is no answer.
    pub is_opening: bool,
}

impl Outgoing<'_> {
    pub fn encode(&self) -> Frame {
        self.request.encode_as(self.number)
    }
}

impl Wire {
    pub fn new(carrier: Carrier, router: Arc<Router>, released: CancellationToken) -> Arc<Self> {
        Arc::new(Self {
            carrier,
            router,
            broken: SetOnce::new(),
            released,
            room: Arc::new(Semaphore::new(ROOM_BYTES as usize)),
        })
    }

    /// Whether the server keeps something that would expire in silence.
    pub fn has_session(&self) -> bool {
        match &self.carrier {
            Carrier::Streamable(streamable) => streamable.has_session(),
            Carrier::Sse(_) => true,
            Carrier::Stdio(_) => false,
        }
    }

    pub fn fail(&self, reason: Fault) {
        let _ = self.broken.set(reason);
    }

    /// Waits until the wire is no longer wanted. At shutdown, calls still in progress are told why.
    pub async fn until_released(&self) {
        self.released.cancelled().await;
        if self.router.upstream.closing.is_cancelled() {
            let reason = "the gateway is shutting down, and the call did not finish in time";
            self.router.fail_all(&Fault::unavailable(reason));
        }
    }

    /// Tells the server that nobody waits for that call any more.
    pub fn abandon(self: &Arc<Self>, number: u64) {
        let params = Object::new()
            .with("requestId", number)
            .with("reason", "the call timed out, or its client left");
        let cancellation = Notification::new("notifications/cancelled", params);
        self.send_later(Message::Notification(cancellation));
    }

    /// Sends a request. Where answers come on a shared stream the router gets this one, and the
    /// future ends only if the wire breaks.
    pub async fn request(self: &Arc<Self>, outgoing: Outgoing<'_>) -> Result<Response, WireError> {
        let frame = || self.check_open().map(|()| outgoing.encode());
        let _posted = match &self.carrier {
            Carrier::Streamable(streamable) => return streamable.request(self, outgoing).await,
            Carrier::Sse(posts) => Box::pin(posts.post(frame()?)).await.map(|()| None)?,
            Carrier::Stdio(outbox) => match outbox.post_request(frame()?) {
                None => return Err(self.stale().await),
                posted => posted,
            },
        };
        Err(self.broken.wait().await.clone().into())
    }

    /// Sends a notification or a response.
    pub async fn send(&self, message: Message) -> Result<(), WireError> {
        let (frame, size) = encode(message);
        match self.room.clone().acquire_many_owned(size).await {
            Ok(room) => self.write(frame, room).await,
            Err(_) => Err(self.stale().await),
        }
    }

    /// For a message whose sender has nothing to do if it is lost, as it is when there is no room.
    pub fn send_later(self: &Arc<Self>, message: Message) {
        let (frame, size) = encode(message);
        if let Ok(room) = self.room.clone().try_acquire_many_owned(size) {
            let wire = self.clone();
            tokio::spawn(async move { wire.log_failure(wire.write(frame, room)).await });
        }
    }

    pub async fn send_or_log(&self, message: Message) {
        self.log_failure(self.send(message)).await;
    }

    async fn log_failure(&self, sending: impl Future<Output = Result<(), WireError>>) {
        let upstream = &self.router.upstream;
        match tokio::time::timeout(upstream.tool_timeout, sending).await {
            Ok(Ok(())) => {}
            // A server may still ask for something while it is being stopped.
            _ if upstream.closing.is_cancelled() => {}
            Ok(Err(error)) => log::warn!("server `{}`: {}", upstream.name, Fault::from(error)),
            Err(_) => log::warn!("server `{}` did not take a message in time", upstream.name),
        }
    }

    async fn write(&self, frame: Frame, room: OwnedSemaphorePermit) -> Result<(), WireError> {
        self.check_open()?;
        match &self.carrier {
            Carrier::Streamable(streamable) => Box::pin(streamable.post(frame)).await,
            Carrier::Sse(posts) => Box::pin(posts.post(frame)).await,
            Carrier::Stdio(outbox) => match outbox.post(frame, room) {
                Some(()) => Ok(()),
                None => Err(self.stale().await),
            },
        }
    }

    fn check_open(&self) -> Result<(), WireError> {
        self.broken
            .get()
            .map_or(Ok(()), |reason| Err(WireError::Stale(reason.clone())))
    }

    /// Waits to learn why the wire has broken.
    async fn stale(&self) -> WireError {
        WireError::Stale(self.broken.wait().await.clone())
    }
}

/// With the room that it takes.
fn encode(message: Message) -> (Frame, u32) {
    let mut frame = Frame::starting("");
    message.encode(&mut frame);
    let size = u32::try_from(frame.len() + BYTES_PER_MESSAGE).unwrap_or(ROOM_BYTES);
    (frame, size.min(ROOM_BYTES))
}
