//! A client's events, queued until it reads them. Every queue is bounded in bytes.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::sync::mpsc::error::TryRecvError;

use super::Event;

/// Past this, a producer that serves only this reader waits.
const SHORT_QUEUE_BYTES: usize = 256 << 10;
/// Past this, a producer that others depend on gives the reader up.
const MAX_QUEUE_BYTES: usize = 16 << 20;
/// When all queues together hold this much, each must be short.
const MAX_BYTES_IN_ALL_QUEUES: usize = 128 << 20;
/// About what an event takes beside its JSON.
const BYTES_PER_EVENT: usize = 512;
const EVENTS_KEPT_ROOM_FOR: usize = 8;

static BYTES_IN_ALL_QUEUES: AtomicUsize = AtomicUsize::new(0);

pub(crate) fn queued_bytes() -> usize {
    BYTES_IN_ALL_QUEUES.load(Ordering::Relaxed)
}

/// Gives other tasks a turn, and waits for none. Without it, a burst would fill even a quick reader's queue.
pub(crate) async fn let_readers_catch_up() {
    if queued_bytes() >= SHORT_QUEUE_BYTES {
        tokio::task::yield_now().await;
    }
}

/// Where a client's events go. The default has no reader and drops them.
#[derive(Clone, Default, Debug)]
pub struct Sink(Option<Arc<Inlet>>);

/// The reader's end of a [`Sink`].
pub struct EventQueue(Arc<Channel>);

#[derive(Debug, PartialEq, Eq)]
pub enum Undelivered {
    Gone,
    Stalled,
}

/// What the clones of a sink share. The queue ends with it.
#[derive(Debug)]
struct Inlet(Arc<Channel>);

/// Most calls have no events, so unlike tokio's channels it sets no room aside for them.
#[derive(Default, Debug)]
struct Channel {
    queue: Mutex<Queue>,
    lowered: Notify,
}

#[derive(Default, Debug)]
struct Queue {
    /// With the bytes that each is counted as.
    events: VecDeque<(Event, usize)>,
    bytes: usize,
    reader: Option<Waker>,
    is_closed: bool,
}

impl Queue {
    fn wake_reader(&mut self) {
        if let Some(reader) = self.reader.take() {
            reader.wake();
        }
    }
}

impl Channel {
    fn close(&self) {
        let mut queue = self.queue.lock();
        queue.is_closed = true;
        queue.wake_reader();
    }

    fn pop(&self, queue: &mut Queue) -> Result<Event, TryRecvError> {
        let (event, bytes) = queue.events.pop_front().ok_or(match queue.is_closed {
            true => TryRecvError::Disconnected,
            false => TryRecvError::Empty,
        })?;
        queue.bytes -= bytes;
        BYTES_IN_ALL_QUEUES.fetch_sub(bytes, Ordering::Relaxed);
        if queue.events.is_empty() {
            queue.events.shrink_to(EVENTS_KEPT_ROOM_FOR);
        }
        self.lowered.notify_waiters();
        Ok(event)
    }
}

impl Drop for Inlet {
    fn drop(&mut self) {
        self.0.close();
    }
}

impl Sink {
    pub fn channel() -> (Self, EventQueue) {
        let channel = Arc::<Channel>::default();
        let inlet = Inlet(channel.clone());
        (Self(Some(inlet.into())), EventQueue(channel))
    }

    pub fn is_open(&self) -> bool {
        self.target()
            .is_ok_and(|channel| !channel.queue.lock().is_closed)
    }

    /// Waits for a slow reader, so it is only for a producer that serves nobody else.
    pub async fn send(&self, event: impl Into<Event>) -> Result<(), Undelivered> {
        let (event, channel) = (event.into(), self.target()?);
        loop {
            let lowered = channel.lowered.notified();
            if channel.queue.lock().bytes < SHORT_QUEUE_BYTES {
                return self.offer(event);
            }
            lowered.await;
        }
    }

    pub async fn send_within(&self, event: Event, limit: Duration) -> Result<(), Undelivered> {
        let sent = tokio::time::timeout(limit, self.send(event)).await;
        sent.unwrap_or(Err(Undelivered::Stalled))
    }

    /// Never waits.
    pub(crate) fn offer(&self, event: impl Into<Event>) -> Result<(), Undelivered> {
        let limit = match queued_bytes() < MAX_BYTES_IN_ALL_QUEUES {
            true => MAX_QUEUE_BYTES,
            false => SHORT_QUEUE_BYTES,
        };
        let mut queue = self.target()?.queue.lock();
        if queue.bytes >= limit {
            return Err(Undelivered::Stalled);
        }
        if queue.is_closed {
            return Err(Undelivered::Gone);
        }
        let event = event.into();
        let bytes = event.size() + BYTES_PER_EVENT;
        queue.bytes += bytes;
        BYTES_IN_ALL_QUEUES.fetch_add(bytes, Ordering::Relaxed);
        queue.events.push_back((event, bytes));
        queue.wake_reader();
        Ok(())
    }

    fn target(&self) -> Result<&Channel, Undelivered> {
        Ok(&self.0.as_ref().ok_or(Undelivered::Gone)?.0)
    }
}

impl EventQueue {
    /// `None` once every sink is gone.
    pub async fn recv(&mut self) -> Option<Event> {
        std::future::poll_fn(|cx| self.poll_recv(cx)).await
    }

    pub fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Option<Event>> {
        let mut queue = self.0.queue.lock();
        match self.0.pop(&mut queue) {
            Err(TryRecvError::Empty) => {
                queue.reader = Some(cx.waker().clone());
                Poll::Pending
            }
            popped => Poll::Ready(popped.ok()),
        }
    }

    pub fn try_recv(&mut self) -> Result<Event, TryRecvError> {
        self.0.pop(&mut self.0.queue.lock())
    }

    /// Like `try_recv`, for a reader that is awake and wants no wake-up until it polls again.
    pub(super) fn take_while_awake(&mut self) -> Option<Event> {
        let mut queue = self.0.queue.lock();
        queue.reader = None;
        self.0.pop(&mut queue).ok()
    }

    pub fn close(&mut self) {
        self.0.close();
    }
}

impl Drop for EventQueue {
    fn drop(&mut self) {
        let mut queue = self.0.queue.lock();
        (queue.is_closed, queue.reader) = (true, None);
        while self.0.pop(&mut queue).is_ok() {}
    }
}
