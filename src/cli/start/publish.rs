//! What later steps of the job learn about the gateway.

use std::path::Path;

use anyhow::{Context, Result};

use crate::action::files::RunnerFile;
use crate::action::state::State;
use crate::action::workflow;
use crate::config::Config;
use crate::secret::{self, Secret};
use crate::server::Ready;

/// Must come before the key is written anywhere.
pub fn mask_keys(ready: &Ready, config: &Config) -> Result<()> {
    let Some(key) = ready.key.as_deref() else {
        return Ok(());
    };
    let mut keys: Vec<_> = config.gateway.keys.iter().map(Secret::expose).collect();
    // With no key in the config, each process makes up its own, and only the gateway's counts.
    if !keys.contains(&key) {
        keys = vec![key];
    }
    // With no runner to swallow the command, it would only show the key.
    let has_runner = workflow::in_actions() || RunnerFile::Output.path().is_some();
    for key in keys {
        secret::hide(key);
        if has_runner {
            workflow::mask(key).context("cannot mask the gateway's key")?;
        }
    }
    Ok(())
}

pub fn to_later_steps(
    ready: &Ready,
    state: &State,
    config: &Config,
    client_config: &Path,
) -> Result<()> {
    let client_config = client_config.to_string_lossy();
    let key = ready.key.as_deref().unwrap_or_default();
    RunnerFile::Output.append(&[
        ("url", &ready.url),
        ("config-file", &client_config),
        ("log-dir", &state.log_dir.to_string_lossy()),
        (
            "local-oidc-issuer",
            ready.local_issuer.as_deref().unwrap_or_default(),
        ),
        ("gateway-pid", &state.process.pid.to_string()),
        ("gateway-port", &ready.port.to_string()),
        ("gateway-domain", &config.gateway.domain),
        ("gateway-agent-id", key),
        ("gateway-api-key", key),
    ])?;
    // Every later step inherits these, so the key is not among them.
    RunnerFile::Env.append(&[
        ("MCP_GATEWAY_URL", &ready.url),
        ("MCP_GATEWAY_CONFIG", &client_config),
    ])
}
