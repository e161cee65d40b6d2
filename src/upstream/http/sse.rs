//! The HTTP+SSE transport of 2024-11-05: one GET stream for all replies, and a POST per message.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::Method;
use http::header::{ACCEPT, CONTENT_TYPE};
use tokio::sync::OwnedSemaphorePermit;

use super::events::{EventReader, Item};
use super::sender::{HttpSender, Target, is_event_stream};
use crate::net::pool::Purpose;
use crate::rpc::{Fault, Frame, headers};
use crate::upstream::outgoing::WireError;
use crate::upstream::router::Router;
use crate::upstream::wire::{Outlet, Wire};

pub struct SsePosts {
    sender: HttpSender,
    target: Target,
}

impl SsePosts {
    pub(in crate::upstream) async fn open(
        sender: HttpSender,
        router: Arc<Router>,
    ) -> Result<(Arc<Wire>, Arc<Self>), WireError> {
        let stream = &sender.client.target;
        let accept = |all: &mut http::HeaderMap| _ = all.insert(ACCEPT, headers::EVENT_STREAM);
        let contents = || (sender.headers_with(accept), Frame::default());
        let response = sender
            .send(Method::GET, Purpose::Upkeep, stream, contents)
            .await?;
        if !response.head.status.is_success() || !is_event_stream(&response) {
            return Err(sender.refusal(response).await.into_error(false));
        }
        let mut events = EventReader::new(response, router.upstream.max_message_bytes);
        let Some(Item::Endpoint(address)) = events.next().await else {
            return Err(
                Fault::unavailable("its event stream did not begin with `endpoint`").into(),
            );
        };
        let target = stream.follow(address.trim())?;
        let posts = Arc::new(Self { sender, target });
        let wire = Wire::new(posts.clone(), &router.upstream);
        let reader = wire.clone();
        tokio::spawn(async move {
            tokio::select! {
                () = router.until_released(&reader) => {}
                () = events.relay(&router, &reader) => {}
            }
            reader.fail(Fault::unavailable("its event stream ended"));
        });
        Ok((wire, posts))
    }

    pub(in crate::upstream) async fn send(
        &self,
        purpose: Purpose,
        frame: Frame,
    ) -> Result<(), WireError> {
        let json = |all: &mut http::HeaderMap| _ = all.insert(CONTENT_TYPE, headers::JSON);
        let contents = || (self.sender.headers_with(json), frame.clone());
        self.sender
            .post_unanswered(purpose, &self.target, contents, true)
            .await
    }
}

impl Outlet for SsePosts {
    fn post<'both>(
        &'both self,
        _: &'both Wire,
        frame: Frame,
        room: OwnedSemaphorePermit,
    ) -> BoxFuture<'both, Result<(), WireError>> {
        Box::pin(async {
            let _room = room;
            self.send(Purpose::Act, frame).await
        })
    }
}
