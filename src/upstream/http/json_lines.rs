//! An `application/json` answer that comes after notifications, one to a line.
//!
//! The specification asks for an event stream here, but the conformance suite's own server does this.

use std::sync::Arc;

use bytes::{Buf, Bytes, BytesMut};
use hyper::body::Incoming;

use crate::net::body::{BodyError, next_chunk};
use crate::rpc::Message;
use crate::upstream::router::Router;
use crate::upstream::wire::Wire;

/// A longer line is taken for the answer, so that a large one is not parsed twice.
const MAX_NOTIFICATION_BYTES: usize = 64 * 1024;

/// Relays the leading notifications to `call`'s client, and gives the rest of the body.
pub(super) async fn read(
    body: &mut Incoming,
    router: &Arc<Router>,
    wire: &Arc<Wire>,
    call: u64,
) -> Result<Bytes, BodyError> {
    let mut unread = BytesMut::new();
    let mut is_answer = false;
    while let Some(chunk) = next_chunk(body).await? {
        unread.extend_from_slice(&chunk);
        while !is_answer
            && let Some(end) =
                memchr::memchr(b'\n', &unread[..unread.len().min(MAX_NOTIFICATION_BYTES)])
        {
            match Message::parse(Bytes::copy_from_slice(&unread[..end])) {
                Ok(message @ Message::Notification(_)) => {
                    unread.advance(end + 1);
                    router.receive(wire, message, Some(call)).await;
                }
                _ => is_answer = true,
            }
        }
        is_answer |= unread.len() >= MAX_NOTIFICATION_BYTES;
        if unread.len() > router.upstream.max_message_bytes {
            return Err(BodyError::TooLarge(Vec::new()));
        }
    }
    Ok(unread.freeze())
}
