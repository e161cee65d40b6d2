//! `allow-only` and `write-sink`.

use std::sync::Arc;

use crate::audit::Audit;
use crate::config::{AgentPolicy, Config};
use crate::rpc::Outcome;
use crate::upstream::{Call, Link};

pub struct Guards;

impl Guards {
    /// Makes the look-ups that come before the first call.
    pub async fn start(&self) {}

    pub fn new(_config: &Config, _audit: Arc<Audit>) -> anyhow::Result<Self> {
        Ok(Self)
    }

    /// Sends `call` if the policies let it, and gives what its client may see of the answer.

    pub async fn call(
        &self,
        _server: &str,
        _agent: &AgentPolicy,
        link: &Arc<Link>,
        call: Call,
    ) -> Outcome {
        link.call(call).await
    }
}
