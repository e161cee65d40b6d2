//! The parts of a gateway, put together from its config.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use indexmap::IndexMap;
use serde_json::{Value, json};
use tokio::sync::SetOnce;
use tokio_util::task::TaskTracker;

use super::backend::{Backend, Issuers, login};
use super::http::{Callers, Disclosure, Site};
use super::mcp::McpService;
use super::pipeline::Pipeline;
use super::unified;
use crate::audit::Audit;
use crate::config::{AllowList, Config};
use crate::credentials::{ActionsOidc, OidcUnavailable};
use crate::guard::Guards;
use crate::inbound::{Hosts, Keys, TrustedIssuer, Verifiers};
use crate::oauth::AuthServer;

pub struct Options {
    /// `publicUrl`, or else the listener as this machine reaches it. It has no trailing slash.
    pub origin: String,
    pub no_auth: bool,
    pub on_loopback: bool,
    pub oidc: Result<Arc<ActionsOidc>, OidcUnavailable>,
    /// How long calls in progress get to finish at shutdown.
    pub shutdown_timeout: Duration,
    pub log_dir: Option<PathBuf>,
    pub auth_server: Option<Arc<AuthServer>>,
}

pub struct Gateway {
    pub(super) site: Arc<Site>,
    pub(super) shutdown_timeout: Duration,
    pub(super) sequential_launch: bool,
}

impl Gateway {
    pub fn new(config: Config, options: &Options) -> Result<Arc<Self>> {
        let audit = Arc::new(Audit::new(
            options.log_dir.as_deref(),
            config.gateway.tracing.as_ref(),
        )?);
        let guards = Guards::new(&config, audit.clone())?;
        let Config { servers, gateway } = config;
        let issuers = Issuers {
            oidc: &options.oidc,
            auth_server: options.auth_server.as_ref(),
        };
        let mut backends = IndexMap::new();
        for (name, server) in servers {
            let backend = Backend::new(&name, server, &gateway, issuers)
                .with_context(|| format!("server `{name}`"))?;
            backends.insert(name, Arc::new(backend));
        }
        let mut verifiers = Verifiers::default();
        for issuer in TrustedIssuer::all(&gateway.trust) {
            verifiers.add(Arc::new(issuer))?;
        }
        if let Some(own) = &options.auth_server {
            verifiers.add(own.clone())?;
        }
        ensure!(
            verifiers.is_empty() || !options.no_auth,
            "--no-auth would admit everyone, whatever the config says of tokens; remove one of the two"
        );
        let pipeline = Arc::new(Pipeline {
            backends,
            guards,
            audit,
            names_callers: gateway.keys.len() > 1 || !verifiers.is_empty(),
        });
        let mcp = Arc::new(McpService::new(&gateway));
        let site = Site {
            origin: options.origin.clone(),
            hosts: Hosts::new(&gateway),
            keys: Keys::new(&gateway, !options.no_auth),
            disclosure: Disclosure::of(&gateway, options.on_loopback, !verifiers.is_empty()),
            verifiers,
            auth_server: options.auth_server.clone(),
            authorization_server: options.auth_server.as_deref().map(AuthServer::advertised),
            callers: Callers::new(&gateway, mcp.clone(), pipeline.clone()),
            mcp,
            pipeline,
            connections: TaskTracker::new(),
            closed: SetOnce::new(),
        };
        Ok(Arc::new(Self {
            site: Arc::new(site),
            shutdown_timeout: options.shutdown_timeout,
            sequential_launch: gateway.sequential_launch,
        }))
    }

    pub fn key(&self) -> Option<&str> {
        self.site.keys.published().map(|key| key.expose())
    }

    /// The servers as a client must be told of them. `unified` points each at `/mcp`.
    pub fn client_config(&self, base_url: &str, unified: bool) -> Value {
        let Site { pipeline, keys, .. } = &*self.site;
        let servers = pipeline.backends_for(keys.first_caller()).map(|backend| {
            let name = &backend.name;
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
                let offered = |tool: &str| {
                    if unified {
                        unified::names::of_tool(name, tool)
                    } else {
                        tool.to_owned()
                    }
                };
                let own = backend.login.iter().flat_map(|_| login::TOOLS);
                let own = own.filter(|tool| !tools.contains(*tool));
                let listed = tools.iter().filter(|tool| backend.config.offers_tool(tool));
                let listed = listed.map(|tool| offered(tool));
                entry["tools"] = listed.chain(own.map(offered)).collect();
            }
            (name.clone(), entry)
        });
        json!({ "mcpServers": servers.collect::<serde_json::Map<_, _>>() })
    }
}
