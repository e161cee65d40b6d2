//! The HTTP+SSE transport of 2024-11-05: one GET stream for all replies, and a POST per message.

use std::sync::Arc;

use http::Method;
use http::header::{ACCEPT, CONTENT_TYPE};

use super::caller::{Caller, Refusal, Target, is_event_stream};
use super::events::{Events, Item};
use crate::rpc::{Fault, Frame, headers};
use crate::upstream::router::Router;
use crate::upstream::wire::{Carrier, Wire, WireError};

pub struct SsePosts {
    caller: Caller,
    target: Target,
}

impl SsePosts {
    pub(in crate::upstream) async fn open(
        caller: Caller,
        router: Arc<Router>,
    ) -> Result<Arc<Wire>, WireError> {
        let stream = &caller.origin.target;
        let accept = |all: &mut http::HeaderMap| _ = all.insert(ACCEPT, headers::EVENT_STREAM);
        let response = caller
            .send(Method::GET, stream, Frame::default(), accept)
            .await?;
        if !response.head.status.is_success() || !is_event_stream(&response) {
            return Err(Refusal::read(response).await.into_error(false));
        }
        let mut events = Events::new(response, router.endpoint.max_message_bytes);
        let Some(Item::Endpoint(address)) = events.next().await else {
            return Err(
                Fault::unavailable("its event stream did not begin with `endpoint`").into(),
            );
        };
        let target = stream.follow(address.trim())?;
        let released = router.endpoint.closing.child_token();
        let wire = Wire::new(Carrier::Sse(Self { caller, target }), router, released);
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
        self.caller
            .post_unanswered(&self.target, frame, json, true)
            .await
    }
}
