//! A `subscriptions/listen` that the gateway serves itself.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::Requester;
use crate::rpc::{Fault, Outcome};
use crate::upstream::{self, Call, Link, Watched};

impl Requester {
    /// Each subscription that this makes at a server is a call like any other.
    pub fn listen(
        &self,
        sources: Vec<(Arc<Link>, Vec<Watched>)>,
        call: Call,
    ) -> BoxFuture<'static, Outcome> {
        let requester = self.clone();
        upstream::listen_through(sources, call, move |link, call| {
            let requester = requester.clone();
            Box::pin(async move {
                let backend = requester.pipeline.backends.get(link.server());
                let backend = backend.ok_or_else(|| Fault::denied("there is no such server"))?;
                requester.call(backend, &link, call.into()).await
            })
        })
    }

    pub(super) fn listen_to_one(
        &self,
        link: &Arc<Link>,
        call: Call,
    ) -> BoxFuture<'static, Outcome> {
        let resources = Watched::as_named_in(&call.request);
        self.listen(vec![(link.clone(), resources)], call)
    }
}
