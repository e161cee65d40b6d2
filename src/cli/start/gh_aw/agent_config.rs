//! The file in which a compiled workflow's agent looks for its MCP servers.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Map, Value, json};

use super::{DOCKER_HOST_NAME, below};
use crate::cli::incumbent::variable;

/// The runner on the firewall's network. gh-aw gives Codex this in place of a name.
const FIREWALL_HOST_ADDRESS: &str = "172.30.0.1";

/// gh-aw's `engine`.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Agent {
    Copilot,
    Claude,
    Codex,
    Gemini,
}

impl Agent {
    pub fn config_file(self) -> Result<PathBuf> {
        match self {
            Self::Copilot => below("HOME", ".copilot/mcp-config.json"),
            Self::Claude => below("RUNNER_TEMP", "gh-aw/mcp-config/mcp-servers.json"),
            Self::Codex => below("RUNNER_TEMP", "gh-aw/mcp-config/config.toml"),
            Self::Gemini => below("GITHUB_WORKSPACE", ".gemini/settings.json"),
        }
    }

    /// `servers` are entries of the client config.
    pub fn render<'a>(
        self,
        servers: impl Iterator<Item = (&'a String, &'a Value)>,
        domain: &str,
        port: u16,
    ) -> Result<String> {
        let host = match self {
            Self::Gemini => variable("MCP_GATEWAY_HOST_DOMAIN").unwrap_or("localhost".into()),
            Self::Codex if domain == DOCKER_HOST_NAME => FIREWALL_HOST_ADDRESS.into(),
            _ => domain.into(),
        };
        let servers: Map<_, _> = servers
            .map(|(name, server)| {
                (
                    name.clone(),
                    self.entry(format!("http://{host}:{port}/mcp/{name}"), server),
                )
            })
            .collect();
        Ok(match self {
            Self::Copilot | Self::Claude => format!("{:#}\n", json!({ "mcpServers": servers })),
            Self::Codex => toml::to_string(
                &json!({ "history": { "persistence": "none" }, "mcp_servers": servers }),
            )?,
            // Offloaded results are under /tmp.
            Self::Gemini => format!(
                "{:#}\n",
                json!({ "mcpServers": servers, "context": { "includeDirectories": ["/tmp/"] } })
            ),
        })
    }

    fn entry(self, url: String, server: &Value) -> Value {
        let headers = server.get("headers").cloned().unwrap_or(json!({}));
        match self {
            Self::Copilot => {
                let tools = server.get("tools").cloned().unwrap_or(json!(["*"]));
                json!({ "type": "http", "url": url, "headers": headers, "tools": tools })
            }
            Self::Claude => json!({ "type": "http", "url": url, "headers": headers }),
            Self::Codex => json!({ "url": url, "http_headers": headers }),
            Self::Gemini => json!({ "url": url, "headers": headers }),
        }
    }
}
