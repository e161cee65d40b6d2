//! `allow-only` and `write-sink`: what an agent may read from GitHub, and where it may then write.
//!
//! A call to a guarded server goes through [`source`], which finds its rule in [`rules`], has
//! [`admission`] judge its arguments, and has [`reply`] remove the items that fail. Both ask
//! [`judge`] for each verdict. A call to any other server goes through [`sink`].
//! [`api`] does for a request to GitHub's API what `source` and `reply` do for a call.

mod admission;
mod agents;
pub(crate) mod api;
mod arguments;
mod document;
mod errors;
mod item;
mod judge;
mod lookups;
mod offline;
mod policy;
mod record;
mod reply;
mod revision;
mod rules;
mod sieve;
mod sink;
mod source;
mod workflow;

use std::collections::HashMap;
use std::sync::Arc;

use url::Url;

use self::agents::Agents;
use self::judge::Judge;
use self::lookups::{Cache, Informants, Lookups};
pub use self::offline::Offline;
use self::policy::Policy;
use self::record::Recorder;
use self::source::{Review, Source};
use self::workflow::Workflow;
use crate::audit::Audit;
use crate::config::{
    self, AgentPolicy, Config, GuardPolicies, GuardSettings, Publicity, ServerConfig, Transport,
};
use crate::github::{Api, Host};
use crate::rpc::{Fault, Notification, Outcome};
use crate::upstream::{Call, Identity, Link};

/// `None` when no server is guarded. No agent can then hold a secret, so nothing needs checking.
pub struct Guards(Option<Box<Active>>);

struct Active {
    servers: HashMap<String, Server>,
    settings: GuardSettings,
    workflow: Workflow,
    agents: Agents,
    cache: Cache,
    audit: Arc<Audit>,
}

struct Server {
    policies: GuardPolicies,
    /// What the workflow's GitHub says of a name holds only for a server of the same GitHub.
    api: Option<Api>,
    web: Url,
}

impl Guards {
    pub fn new(config: &Config, audit: Arc<Audit>) -> anyhow::Result<Self> {
        let mut servers = config.servers.iter();
        if !servers.any(|(name, server)| config::is_guarded(name, server, &config.gateway)) {
            return Ok(Self(None));
        }
        let (api, host) = (Api::from_environment()?, Host::from_environment()?);
        if api.is_none() {
            log::warn!(
                "guards cannot ask GitHub's API, so they withhold more and cannot tell whether this repository is public; set {}",
                Api::TOKEN_VARIABLES[..2].join(" or ")
            );
        }
        let servers = config.servers.iter().map(|(name, server)| {
            let own = stated_host(server).unwrap_or_else(|| Ok(host.clone())).ok();
            let server = Server {
                policies: server.guard.clone(),
                api: api
                    .clone()
                    .filter(|_| own.iter().any(|own| own.web == host.web)),
                web: own.unwrap_or_else(|| host.clone()).web,
            };
            (name.clone(), server)
        });
        let settings = config.gateway.guards.clone();
        Ok(Self(Some(Box::new(Active {
            servers: servers.collect(),
            workflow: Workflow::new(api, settings.forces_public_repos()),
            settings,
            agents: Agents::default(),
            cache: Cache::default(),
            audit,
        }))))
    }

    /// Makes the look-ups that come before the first call.
    pub async fn start(&self) {
        if let Some(active) = &self.0 {
            active.workflow.is_public().await;
        }
    }

    /// Refuses `call`, or leaves in it what the policies let the server see. The answer must then
    /// pass [`Ticket::after`].
    pub(crate) async fn before<'call>(
        &'call self,
        server: &'call str,
        agent: &'call AgentPolicy,
        link: &'call Arc<Link>,
        call: &mut Call,
    ) -> Result<Ticket<'call>, Fault> {
        match &self.0 {
            None => Ok(Ticket(None)),
            Some(active) => Box::pin(active.before(server, agent, link, call)).await,
        }
    }

    /// Sends `call` if the policies let it, and gives what its client may see of the answer.
    pub async fn call(
        &self,
        server: &str,
        agent: &AgentPolicy,
        link: &Arc<Link>,
        call: impl Into<Box<Call>>,
    ) -> Outcome {
        let mut call = call.into();
        let ticket = self.before(server, agent, link, &mut call).await?;
        ticket.after(link.call(call).await).await
    }

    /// Whether the agent may subscribe to a resource of `server`.
    pub async fn may_subscribe(&self, server: &str, agent: &AgentPolicy, who: &Identity) -> bool {
        let Some(active) = &self.0 else {
            return true;
        };
        let Some(Server { policies, .. }) = active.servers.get(server) else {
            return false;
        };
        policies.allow_only_for(server, agent).is_none()
            && active.check_write(server, policies, who).await.is_ok()
    }

    /// What servers may hear of a client's notification.
    pub fn notification(&self, who: &Identity, sent: Notification) -> Option<Notification> {
        match &self.0 {
            Some(active) if active.agents.secrecy(who).is_some() => sink::without_data(sent),
            _ => Some(sent),
        }
    }
}

/// What is left to judge once a call has been answered.
#[must_use]
pub(crate) struct Ticket<'call>(Option<Box<(Source<'call>, Review)>>);

impl Ticket<'_> {
    /// What the call's client may see of its `outcome`.
    pub async fn after(self, outcome: Outcome) -> Outcome {
        let Some(pending) = self.0 else {
            return outcome;
        };
        Box::pin(async move {
            let (source, review) = *pending;
            let outcome = source.review(review, outcome).await;
            outcome.inspect_err(|fault| source.record_denial(fault))
        })
        .await
    }
}

impl Active {
    async fn before<'call>(
        &'call self,
        name: &'call str,
        agent: &'call AgentPolicy,
        link: &'call Arc<Link>,
        call: &mut Call,
    ) -> Result<Ticket<'call>, Fault> {
        let server = self.servers.get(name);
        let server = server.ok_or_else(|| Fault::denied("the guards do not know this server"))?;
        let identity = call.client.identity.clone();
        let tool = call.request.tool().unwrap_or(call.request.method.clone());
        let recorder = Recorder::new(
            &self.audit,
            name,
            tool.into_owned(),
            &server.web,
            agent.enclave,
        );
        let Some(allow_only) = server.policies.allow_only_for(name, agent) else {
            if sink::carries_data(&call.request) {
                let checked = self.check_write(name, &server.policies, &identity).await;
                checked
                    .inspect_err(|fault| recorder.denial(fault, self.agents.secrecy(&identity)))?;
            }
            return Ok(Ticket(None));
        };
        if !Source::has_say_in(&call.request) {
            return Ok(Ticket(None));
        }
        let is_forced = self.workflow.narrows_policies().await;
        let informants = Informants {
            api: server.api.as_ref(),
            server: Some(link),
            workflow: self.workflow.known().filter(|_| server.api.is_some()),
        };
        let source = Source {
            server: name,
            link,
            agents: &self.agents,
            recorder,
            judge: Judge {
                policy: Policy::new(allow_only, &self.settings, is_forced),
                lookups: Lookups::new(&self.cache, (identity.clone(), name.into()), informants),
            },
            identity,
        };
        let review = source.prepare(&mut call.request).await;
        let review = review.inspect_err(|fault| source.record_denial(fault))?;
        Ok(Ticket(Some(Box::new((source, review)))))
    }

    async fn check_write(
        &self,
        server: &str,
        policies: &GuardPolicies,
        who: &Identity,
    ) -> Result<(), Fault> {
        let sink = policies.write_sink.as_ref();
        let is_public = match sink.map(|sink| sink.publicity(server, &self.settings)) {
            Some(Publicity::Declared | Publicity::ByDefault) => true,
            Some(Publicity::WithTheWorkflow) => self.workflow.is_public().await,
            Some(Publicity::Exempt) | None => false,
        };
        match self.agents.secrecy(who) {
            Some(secrecy) => sink::check(sink, is_public, &secrecy),
            None => Ok(()),
        }
    }
}

/// An HTTP server is taken to serve the workflow's own GitHub.
fn stated_host(server: &ServerConfig) -> Option<anyhow::Result<Host>> {
    match &server.transport {
        Transport::Stdio(stdio) => Some(Host::parse(stdio.env.get("GITHUB_HOST")?.expose())),
        Transport::Http(_) => None,
    }
}
