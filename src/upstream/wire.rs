//! What every open transport has: an end, and a way for the messages that get no answer.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures_util::future::BoxFuture;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, SetOnce};
use tokio_util::sync::CancellationToken;

use super::outgoing::WireError;
use super::state::UpstreamState;
use crate::rpc::{Fault, Frame, Message, Notification, Object};

/// For the notifications and responses that a server has yet to take.
const ROOM_BYTES: u32 = 16 << 20;
/// About what such a message takes beside its JSON.
const BYTES_PER_MESSAGE: usize = 4096;

pub(super) struct Wire {
    outlet: Arc<dyn Outlet>,
    upstream: Arc<UpstreamState>,
    /// Why nothing more can be sent.
    pub broken: SetOnce<Fault>,
    /// Tells the wire's tasks that it is no longer wanted.
    pub released: CancellationToken,
    room: Arc<Semaphore>,
    events_heard: AtomicU64,
}

/// A transport, as its wire uses it.
pub(super) trait Outlet: Send + Sync {
    /// Keeps `room` until the server has taken the message.
    fn post<'both>(
        &'both self,
        wire: &'both Wire,
        frame: Frame,
        room: OwnedSemaphorePermit,
    ) -> BoxFuture<'both, Result<(), WireError>>;

    fn is_streamable(&self) -> bool {
        false
    }
}

impl Wire {
    pub fn new(outlet: Arc<dyn Outlet>, upstream: &Arc<UpstreamState>) -> Arc<Self> {
        Arc::new(Self {
            outlet,
            upstream: upstream.clone(),
            broken: SetOnce::new(),
            released: upstream.closing.child_token(),
            room: Arc::new(Semaphore::new(ROOM_BYTES as usize)),
            events_heard: AtomicU64::new(0),
        })
    }

    /// Whether it is Streamable HTTP, where each call has a stream of its own.
    pub fn is_streamable(&self) -> bool {
        self.outlet.is_streamable()
    }

    /// How many have come on the stream that belongs to no one call.
    pub fn events_heard(&self) -> u64 {
        self.events_heard.load(Ordering::Relaxed)
    }

    pub fn count_event(&self) {
        self.events_heard.fetch_add(1, Ordering::Relaxed);
    }

    pub fn fail(&self, reason: Fault) {
        let _ = self.broken.set(reason);
    }

    /// Tells the server that nobody waits for that call any more.
    pub fn abandon(self: &Arc<Self>, number: u64) {
        let params = Object::new()
            .with("requestId", number)
            .with("reason", "the call timed out, or its client left");
        let cancellation = Notification::new("notifications/cancelled", params);
        self.send_later(Message::Notification(cancellation));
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
        let upstream = &self.upstream;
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
        self.outlet.post(self, frame, room).await
    }

    pub fn check_open(&self) -> Result<(), WireError> {
        self.broken
            .get()
            .map_or(Ok(()), |reason| Err(WireError::Stale(reason.clone())))
    }

    /// Waits to learn why the wire has broken.
    pub async fn stale(&self) -> WireError {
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
