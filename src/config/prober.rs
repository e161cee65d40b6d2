//! The parts of gh-aw that wait for a server through the gateway, and expect gh-aw-mcpg's answers.

use std::time::Duration;

use super::guard::SAFE_OUTPUTS;
use super::{Config, Transport};

const ENCLAVE: &str = "awf-enclave";
/// gh-aw takes `required: false` out of the config, and judges each server itself after the start.
const HTTP_SERVER_WAIT: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Prober {
    /// The start script, which waits for the safe outputs.
    StartScript,
    /// The firewall, which starts the enclaves' server after the gateway and then checks its tools.
    Firewall,
}

impl Config {
    pub(crate) fn answer_gh_aws_probes(&mut self) {
        for (name, server) in &mut self.servers {
            if matches!(server.transport, Transport::Http(_)) {
                server.start_waits_for = Some(HTTP_SERVER_WAIT);
            }
            if name == ENCLAVE {
                (server.prober, server.required) = (Some(Prober::Firewall), false);
            } else if SAFE_OUTPUTS.contains(&name.as_str()) {
                server.prober = Some(Prober::StartScript);
            }
        }
    }
}
