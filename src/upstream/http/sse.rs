//! The HTTP+SSE transport of 2024-11-05: one GET stream for all replies, and a POST per message.

use std::sync::Arc;

use http::Method;
use http::header::{ACCEPT, CONTENT_TYPE};

use super::events::{EventReader, Item};
use super::refusal::Refusal;
use super::sender::{HttpSender, Target, is_event_stream};
use crate::rpc::{Fault, Frame, headers};
use crate::upstream::router::Router;
use crate::upstream::wire::{Carrier, Wire, WireError};

pub struct SsePosts {
    sender: HttpSender,
    target: Target,
}

impl SsePosts {
    pub(in crate::upstream) async fn open(
        sender: HttpSender,
        router: Arc<Router>,
    ) -> Result<Arc<Wire>, WireError> {
        let stream = &sender.client.target;
        let accept = |all: &mut http::HeaderMap| _ = all.insert(ACCEPT, headers::EVENT_STREAM);
        let contents = || (sender.headers_with(accept), Frame::default());
        let response = sender.send(Method::GET, stream, contents).await?;
        if !response.head.status.is_success() || !is_event_stream(&response) {
            return Err(Refusal::read(response).await.into_error(false));
        }
        let mut events = EventReader::new(response, router.upstream.max_message_bytes);
        let Some(Item::Endpoint(address)) = events.next().await else {
            return Err(
                Fault::unavailable("its event stream did not begin with `endpoint`").into(),
            );
        };
        let target = stream.follow(address.trim())?;
        let released = router.upstream.closing.child_token();
        let wire = Wire::new(Carrier::Sse(Self { sender, target }), router, released);
        let reader = wire.clone();
        tokio::spawn(async move {
            tokio::select! {
                () = reader.until_released() => {}
                () = events.relay(&reader) => {}
            }
            reader.fail(Fault::unavailable("its event stream ended"));
        });
        Ok(wire)
    }

    pub(in crate::upstream) async fn post(&self, frame: Frame) -> Result<(), WireError> {
        let json = |all: &mut http::HeaderMap| _ = all.insert(CONTENT_TYPE, headers::JSON);
        let contents = || (self.sender.headers_with(json), frame.clone());
        self.sender
            .post_unanswered(&self.target, contents, true)
            .await
    }
}
