//! A config that has passed every check, in the form in which `start` hands it to `serve`.
//! So files, variables and schemas are read once, and what runs is what was checked.

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::tree::{Kind, Node};
use super::{Config, Transport, build};
use crate::secret::{self, Secret};

/// It holds secrets, so it goes only down a pipe.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Checked {
    document: Value,
    /// By server and name. An `env` value that is empty by a default or in an env file does not ask
    /// for the gateway's own, which may be a secret that the server was never meant to have.
    empty_variables: Vec<(String, String)>,
    hidden: Vec<String>,
}

impl Checked {
    pub(super) fn new(document: Value, root: &Node) -> Self {
        let mut empty_variables = Vec::new();
        for server in root.get("mcpServers").map_or(&[][..], Node::entries) {
            for variable in server.value.get("env").map_or(&[][..], Node::entries) {
                if matches!(&variable.value.kind, Kind::Expanded(text) if text.is_empty()) {
                    empty_variables.push((server.key.clone(), variable.key.clone()));
                }
            }
        }
        Self {
            document,
            empty_variables,
            hidden: secret::hidden_forms(),
        }
    }

    /// Also hides the secrets that were found while checking.
    pub fn into_config(self) -> Result<Config> {
        secret::hide_forms(self.hidden.iter().map(String::as_str));
        let mut config = build::config(self.document)?;
        config
            .servers
            .keys()
            .for_each(|name| secret::spare_name(name));
        for (server, name) in self.empty_variables {
            let server = config.servers.get_mut(&server);
            if let Some(Transport::Stdio(stdio)) = server.map(|it| &mut it.transport) {
                stdio.env.insert(name, Secret::new(""));
            }
        }
        Ok(config)
    }
}
