//! One configured server, with its credential and its policies.

mod credentials;
mod listings;
pub(super) mod login;

use std::sync::{Arc, OnceLock};

pub(super) use credentials::Issuers;
pub(super) use listings::{ListKind, Listed, Listings};

use self::login::Gate;
use super::progress::Progress;
use crate::audit::Audit;
use crate::config::{GatewayConfig, HttpConfig, ServerConfig, Transport, UpstreamAuth};
use crate::policy::Breaker;
use crate::rpc::{Fault, Json};
use crate::secret::redact;
use crate::shape::Shaper;
use crate::upstream::{CredentialSource, Health, Identity, Phase, Upstream};

pub(super) struct Backend {
    pub name: String,
    pub config: ServerConfig,
    pub upstream: Upstream,
    pub login: Option<Arc<Gate>>,
    pub breaker: Breaker,
    pub shaper: Shaper,
    pub listings: Arc<Listings>,
    /// For `_meta.AWS_REGION`.
    pub aws_region: Option<Json>,
    /// With the caller whom the server was started for.
    tools_at_start: OnceLock<(Identity, Json)>,
}

impl Backend {
    pub fn new(
        name: &str,
        config: ServerConfig,
        gateway: &GatewayConfig,
        issuers: Issuers<'_>,
    ) -> anyhow::Result<Self> {
        let is_guarded = crate::config::is_guarded(name, &config, gateway);
        let listings = Arc::<Listings>::default();
        let gate = |login| Gate::new(login, config.tool_timeout, is_guarded, listings.clone());
        let login = config.login.as_ref().map(gate);
        let credentials: CredentialSource = match login.clone() {
            Some(gate) => Box::new(move |identity| Some(gate.login_of(identity))),
            None => credentials::source_for(name, &config, issuers)?,
        };
        let upstream = Upstream::new(name, &config, gateway, credentials)?;
        let aws_region = match &config.transport {
            Transport::Http(HttpConfig {
                url,
                auth: Some(UpstreamAuth::Exchanged(exchange)),
                ..
            }) => exchange.region_for_aws_mcp(url).map(Json::from),
            _ => None,
        };
        Ok(Self {
            name: name.to_owned(),
            aws_region,
            breaker: Breaker::new(&config.shaping),
            shaper: Shaper::new(&config.shaping, &gateway.payloads)?,
            config,
            upstream,
            login,
            listings,
            tools_at_start: OnceLock::new(),
        })
    }

    pub fn health(&self) -> Health {
        match &self.login {
            Some(gate) if gate.is_shut_to_all() => Health::Stopped,
            _ => self.upstream.health(),
        }
    }

    /// The tools that `start` reported, unless they came with a login that `identity` does not have.
    pub fn tools_at_start(&self, identity: &Identity) -> Option<&Json> {
        let (started_for, tools) = self.tools_at_start.get()?;
        let is_theirs =
            |gate: &Arc<Gate>| started_for == identity && gate.login_of(identity).token().is_some();
        self.login.as_ref().is_none_or(is_theirs).then_some(tools)
    }

    /// Ends what the server keeps for `identity`.
    pub fn release(&self, identity: &Identity) {
        self.upstream.release(identity);
        self.listings.forget(identity);
        if let Some(gate) = &self.login {
            gate.release(identity);
        }
    }

    pub async fn start(&self, identity: &Identity, audit: &Audit, report: &impl Fn(Progress)) {
        if self.config.token_provider().is_some() {
            return log::info!("server `{}` waits for a user to sign in", self.name);
        }
        let server = || self.name.clone();
        let on_phase = |phase: Phase<'_>| match phase {
            Phase::Pulling(image) => report(Progress::Pulling {
                server: server(),
                image: image.into(),
            }),
            Phase::Starting => report(Progress::Starting { server: server() }),
            Phase::Waiting { reason, patience } => {
                log::info!(
                    "waiting up to {patience:?} for server `{}`: {reason}",
                    self.name
                );
                report(Progress::Waiting {
                    server: server(),
                    reason: redact(reason).into(),
                    patience,
                });
            }
        };
        let failure = |fault: Fault| Progress::Failed {
            server: server(),
            reason: redact(&fault.message).into(),
        };
        if self
            .login
            .as_ref()
            .is_some_and(|gate| gate.is_shut_to_all())
        {
            log::info!("server `{}` waits for a login", self.name);
            self.upstream.supervise(identity);
            // Its image is pulled now, which would take too long within a tool call.
            return report(match self.upstream.prepare(&on_phase).await {
                Ok(()) => Progress::AwaitingLogin { server: server() },
                Err(fault) => {
                    log::error!("server `{}`: {fault}", self.name);
                    failure(fault)
                }
            });
        }
        match self.upstream.start(identity, on_phase).await {
            Ok(catalog) => {
                let offered = || {
                    catalog
                        .iter()
                        .filter(|(name, _)| self.config.offers_tool(name))
                };
                audit.note_tools(&self.name, offered());
                let all = Json::list(offered().map(|(_, definition)| definition.clone()));
                let _ = self.tools_at_start.set((identity.clone(), all));
                let tools = offered().count();
                log::info!("server `{}` is running, with {tools} tools", self.name);
                report(Progress::Running {
                    server: server(),
                    tools,
                });
            }
            Err(fault) => report(failure(fault)),
        }
    }
}
