//! Reshaping results: jq filters, and offloading large ones to a file.

use crate::config::{PayloadSettings, ServerShaping};
use crate::rpc::{Outcome, Response};
use crate::upstream::Identity;

pub struct Shaper;

impl Shaper {
    pub fn new(_server: &ServerShaping, _payloads: &PayloadSettings) -> anyhow::Result<Self> {
        Ok(Self)
    }

    /// `tool` is the bare name, if `method` is `tools/call`.
    pub async fn shape(
        &self,
        _caller: &Identity,
        _method: &str,
        _tool: Option<&str>,
        response: Response,
    ) -> Outcome {
        Ok(response)
    }
}
