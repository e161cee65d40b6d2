//! The running gateway's state, and its start.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::future::join_all;
use indexmap::IndexMap;
use serde_json::{Value, json};

use super::Progress;
use super::backend::Backend;
use super::lifecycle::Lifecycle;
use super::session::Sessions;
use super::unified::Listings;
use crate::config::{AllowList, Config};
use crate::credentials::{ActionsOidc, OidcUnavailable};
use crate::inbound::{Hosts, Keys};

pub struct Options {
    pub no_auth: bool,
    pub oidc: Result<Arc<ActionsOidc>, OidcUnavailable>,
    /// How long calls in progress get to finish at shutdown.
    pub shutdown_timeout: Duration,
}

pub struct Gateway {
    pub(super) backends: IndexMap<String, Arc<Backend>>,
    pub(super) hosts: Hosts,
    pub(super) keys: Keys,
    pub(super) sessions: Sessions,
    pub(super) listings: Listings,
    pub(super) lifecycle: Lifecycle,
    pub(super) max_message_bytes: usize,
}

impl Gateway {
    pub fn new(config: Config, options: &Options) -> Result<Arc<Self>> {
        let Config { servers, gateway } = config;
        let mut backends = IndexMap::new();
        for (name, server) in servers {
            let backend = Backend::new(&name, server, &gateway, options)
                .with_context(|| format!("server `{name}`"))?;
            backends.insert(name, Arc::new(backend));
        }
        Ok(Arc::new(Self {
            backends,
            hosts: Hosts::new(&gateway),
            keys: Keys::new(&gateway.keys, !options.no_auth),
            sessions: Sessions::new(gateway.max_sessions, gateway.session_timeout),
            listings: Listings::default(),
            lifecycle: Lifecycle::new(options.shutdown_timeout),
            max_message_bytes: gateway.max_message_bytes,
        }))
    }

    /// Tries every server once, all at the same time.
    pub async fn start(&self, report: impl Fn(Progress)) {
        let caller = self.keys.first_caller();
        join_all(
            self.backends
                .values()
                .map(|backend| backend.start(caller, &report)),
        )
        .await;
    }

    pub fn key(&self) -> Option<&str> {
        self.keys.published().map(|key| key.expose())
    }

    /// The servers as a client must be told of them. `unified` points each at `/mcp`.
    pub fn client_config(&self, base_url: &str, unified: bool) -> Value {
        let servers = self.backends.iter().map(|(name, backend)| {
            let url = if unified {
                format!("{base_url}/mcp")
            } else {
                format!("{base_url}/mcp/{name}")
            };
            let mut entry = json!({ "type": "http", "url": url });
            if let Some(key) = self.key() {
                entry["headers"] = json!({ "Authorization": key });
            }
            if let AllowList::Only(tools) = &backend.config.tools {
                let offered = |tool: &String| {
                    if unified {
                        super::unified::qualified(name, tool)
                    } else {
                        tool.clone()
                    }
                };
                entry["tools"] = tools.iter().map(offered).collect();
            }
            (name.clone(), entry)
        });
        json!({ "mcpServers": servers.collect::<serde_json::Map<_, _>>() })
    }
}
