//! Reading server-sent events from a response.

use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::de::IgnoredAny;
use sse_core::{SseDecoder, SseEvent};

use super::oversize::{Measured, Oversize};
use crate::net::body::next_chunk;
use crate::net::pool::PooledResponse;
use crate::rpc::Fault;
use crate::rpc::lines::{Line, Lines};
use crate::upstream::router::Router;
use crate::upstream::wire::Wire;

const DATA_PREFIX: &[u8] = b"data: ";

pub(super) enum Item {
    Message(Bytes),
    /// The old transport's address for POSTs.
    Endpoint(String),
    /// An id with no data, by which a server offers to resume the stream.
    Priming,
    /// With the message's outline.
    TooLarge(Bytes),
}

pub(super) struct EventReader {
    response: PooledResponse,
    unread: Bytes,
    lines: Lines,
    /// In front of the decoder, which would not say whose message it dropped.
    oversize: Oversize,
    decoder: SseDecoder,
    pub retry: Option<Duration>,
    /// Once the stream has ended, the id of its last whole event.
    pub last_id: Option<Arc<str>>,
}

impl EventReader {
    pub fn new(mut response: PooledResponse, limit: usize) -> Self {
        // They would keep the buffer that they came in alive for as long as the stream.
        response.head.headers = http::HeaderMap::new();
        Self {
            response,
            unread: Bytes::new(),
            lines: Lines::for_sse(limit.saturating_add(DATA_PREFIX.len())),
            oversize: Oversize::new(limit),
            decoder: SseDecoder::with_limit(NonZeroUsize::MIN.saturating_add(limit)),
            retry: None,
            last_id: None,
        }
    }

    /// `None` when the stream ends, however it ends.
    pub async fn next(&mut self) -> Option<Item> {
        loop {
            while let Some(line) = self.lines.next(&mut self.unread) {
                if let Some(item) = self.decode(line) {
                    return Some(item);
                }
            }
            match next_chunk(&mut self.response.body).await {
                Ok(Some(chunk)) => self.unread = chunk,
                Ok(None) | Err(_) => return self.finish(),
            }
        }
    }

    /// Hand-written servers often leave out the blank line after their last event. One that was
    /// cut off is no JSON, and is left for a resumed stream to bring again.
    fn finish(&mut self) -> Option<Item> {
        self.note_last_id();
        let ending = [
            self.lines.rest(),
            Bytes::from_static(b"\n"),
            Bytes::from_static(b"\n"),
        ];
        ending
            .into_iter()
            .find_map(|piece| self.decode(Line::Whole(piece)))
            .filter(|item| matches!(item, Item::Message(bytes) | Item::TooLarge(bytes) if serde_json::from_slice::<IgnoredAny>(bytes).is_ok()))
    }

    pub fn note_last_id(&mut self) {
        let id = self.decoder.last_event_id();
        self.last_id = id.filter(|id| !id.is_empty()).cloned();
    }

    fn decode(&mut self, line: Line) -> Option<Item> {
        let mut line = match self.oversize.measure(line) {
            Measured::Fits(line) => line,
            Measured::Skipped => return None,
            Measured::Ended(outline) => {
                // The decoder still holds the event's first lines.
                let mut ending = Bytes::from_static(b"\n\n");
                while self.decoder.next(&mut ending).is_some() {}
                return Some(Item::TooLarge(outline));
            }
        };
        match self.decoder.next(&mut line)? {
            Err(_) => return Some(Item::TooLarge(Bytes::new())),
            Ok(SseEvent::Retry(millis)) => self.retry = Some(Duration::from_millis(millis.into())),
            Ok(SseEvent::Message(event)) if event.data.trim().is_empty() => {
                return event.last_event_id.map(|_| Item::Priming);
            }
            Ok(SseEvent::Message(event)) => match &*event.event {
                "message" => return Some(Item::Message(event.data.into())),
                "endpoint" => return Some(Item::Endpoint(event.data)),
                _ => {}
            },
        }
        None
    }

    /// Routes every message of a stream that belongs to no one call.
    pub async fn relay(&mut self, router: &Arc<Router>, wire: &Arc<Wire>) {
        while let Some(item) = self.next().await {
            wire.count_event();
            let understood = match item {
                Item::Message(bytes) => router.receive_bytes(wire, bytes).await,
                Item::TooLarge(outline) => router.lose(
                    wire,
                    outline,
                    Fault::too_large("its message", router.upstream.max_message_bytes),
                ),
                Item::Endpoint(_) | Item::Priming => true,
            };
            if !understood {
                log::warn!(
                    "server `{}` sent an event that is no message, or too large",
                    router.upstream.name
                );
            }
        }
    }

    pub fn drain(self) {
        super::sender::drain(self.response);
    }
}
