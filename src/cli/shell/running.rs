//! Finding the gateway that `start` left, and asking it over HTTP.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use url::Url;

use crate::action::state::{Access, Name, StateDir};
use crate::cli::client::ToolClient;

/// For what the gateway answers by itself.
pub const BRIEF_PATIENCE: Duration = Duration::from_secs(30);
/// The gateway applies the config's `toolTimeout`. This is the longest that a hosted job runs.
const CALL_PATIENCE: Duration = Duration::from_secs(6 * 3600);

pub struct RunningGateway {
    pub name: Name,
    pub access: Access,
    pub pid: u32,
    pub log_dir: PathBuf,
    directory: StateDir,
}

impl RunningGateway {
    pub fn find(name: Option<Name>) -> Result<Self> {
        if let Some(name) = name {
            return Self::named(name);
        }
        let absent = match Self::named(Name::default()) {
            Ok(gateway) => return Ok(gateway),
            // Another gateway, with other credentials, is no stand-in for one that has failed.
            Err(error) if Self::has_record(&Name::default()) => return Err(error),
            Err(absent) => absent,
        };
        let others = StateDir::names()?.into_iter().map(Self::named);
        let mut others: Vec<_> = others.flatten().collect();
        if others.len() > 1 {
            let names: Vec<_> = others.iter().map(|other| other.name.to_string()).collect();
            bail!(
                "several gateways are running: {}\nhelp: choose one with --name",
                names.join(", ")
            );
        }
        others.pop().ok_or(absent)
    }

    fn has_record(name: &Name) -> bool {
        StateDir::find(name)
            .is_ok_and(|directory| directory.is_some_and(|found| !matches!(found.read(), Ok(None))))
    }

    fn named(name: Name) -> Result<Self> {
        let absent = || {
            format!(
                "no gateway named `{name}` is running\nhelp: start one with `mcp-gateway start --config FILE`"
            )
        };
        let directory = StateDir::find(&name)?.with_context(absent)?;
        let state = directory.read()?.with_context(absent)?;
        // A dead gateway's port may be someone else's by now, who must not be sent the key.
        if !state.process.is_running() {
            bail!(
                "gateway `{name}` has exited; its logs are in {}\nhelp: start it again",
                state.log_dir.display()
            );
        }
        let access = state
            .access
            .with_context(|| format!("gateway `{name}` is still starting"))?;
        Ok(Self {
            name,
            access,
            pid: state.process.pid,
            log_dir: state.log_dir,
            directory,
        })
    }

    /// The servers that the gateway's key may reach.
    pub fn servers(&self) -> Result<Vec<String>> {
        let config = self.directory.read_client_config()?;
        let servers = config["mcpServers"].as_object().into_iter().flatten();
        Ok(servers.map(|(name, _)| name.clone()).collect())
    }

    pub fn client_of(&self, server: &str) -> Result<ToolClient> {
        let servers = self.servers()?;
        ensure!(
            servers.iter().any(|name| name == server),
            "the gateway has no server named `{server}`\nhelp: its servers are: {}",
            servers.join(", ")
        );
        self.client_at(&format!("/mcp/{server}"), CALL_PATIENCE)
    }

    pub fn client_at(&self, path: &str, patience: Duration) -> Result<ToolClient> {
        let url = Url::parse(&format!("{}{path}", self.access.url))?;
        Ok(ToolClient::new(url, patience, self.access.key.clone()))
    }
}
