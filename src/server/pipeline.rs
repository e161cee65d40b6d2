//! The way of a call to one server. Every route ends here, so no route can skip a policy.

use std::sync::Arc;

use super::backend::Backend;
use crate::policy::{self, Names};
use crate::rpc::Outcome;
use crate::upstream::{Call, Link};

pub(super) async fn call(backend: &Backend, link: &Arc<Link>, call: Call) -> Outcome {
    let method = call.request.method.clone();
    let names = Names {
        tools: &backend.config.tools,
        prompts: &backend.config.prompts,
    };
    let outcome = async {
        policy::check_unambiguous(&call.request)?;
        names.check(&call.request)?;
        let response = link.call(call).await?;
        Ok(names.filter(&method, response))
    };
    outcome
        .await
        .map_err(|fault: crate::rpc::Fault| fault.about(&backend.name))
}
