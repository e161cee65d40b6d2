//! The way of a call to one server. Every route ends here, so no route can skip a policy.

mod enclave;
mod presence;
mod subscription;
mod time_limit;

use std::pin::pin;
use std::sync::Arc;

use futures_util::future::join_all;
use indexmap::IndexMap;

pub(super) use presence::{Presence, TokenHolder};

use self::time_limit::TimeLimit;
use super::backend::Backend;
use super::backend::login::Passage;
use crate::audit::{Audit, Subject};
use crate::config::Prober;
use crate::guard::Guards;
use crate::inbound::Caller;
use crate::policy::{self, Breaker, Names};
use crate::rpc::protocol::Era;
use crate::rpc::{Fault, Json, Notification, Object, Outcome, Response};
use crate::upstream::{Call, Client, Identity, Link};

pub(super) struct Pipeline {
    pub backends: IndexMap<String, Arc<Backend>>,
    pub guards: Guards,
    pub audit: Arc<Audit>,
    /// With one key and no tokens, there is only one.
    pub names_callers: bool,
}

impl Pipeline {
    /// The servers that `caller` may reach. To it, the others do not exist.
    pub fn backends_for(&self, caller: &Caller) -> impl Iterator<Item = &Arc<Backend>> {
        self.backends
            .values()
            .filter(|backend| caller.policy.servers.allows(&backend.name))
    }
}

/// The pipeline as one caller uses it.
#[derive(Clone)]
pub(super) struct Requester {
    pub pipeline: Arc<Pipeline>,
    pub caller: Arc<Caller>,
    pub presence: Option<Arc<Presence>>,
}

impl Requester {
    pub async fn call(&self, backend: &Backend, link: &Arc<Link>, mut call: Box<Call>) -> Outcome {
        let (method, tool) = (
            call.request.method.clone(),
            call.request.tool().map(String::from),
        );
        let subject = Subject {
            server: &backend.name,
            method: &method,
            tool: tool.as_deref(),
            era: call.client.era,
            is_confidential: self.caller.policy.enclave,
        };
        let limit = TimeLimit::set(backend, &mut call, subject);
        let caller = self.pipeline.names_callers.then(|| &**self.identity());
        let record = self.pipeline.audit.begin_by(caller, subject, &call.request);
        let outcome = limit
            .enforce(pin!(self.answer(backend, link, call, subject)))
            .await;
        let outcome = outcome.map_err(|fault| fault.about(&backend.name));
        // After the guard: an agent can often read the logs, and they are uploaded with the run.
        self.pipeline.audit.finish(record, &outcome).await;
        Ok(self.shape(backend, &limit, subject, outcome?).await)
    }

    async fn answer(
        &self,
        backend: &Backend,
        link: &Arc<Link>,
        mut call: Box<Call>,
        subject: Subject<'_>,
    ) -> Outcome {
        let (server, policy) = (subject.server, &self.caller.policy);
        policy::check_unambiguous(&call.request)?;
        let pass = match self.check_login(backend, link, &call).await {
            None => None,
            Some(Passage::Open(pass)) => Some(pass),
            Some(Passage::Answered(outcome)) => return outcome,
        };
        let names = Names::new(&backend.config, policy.tools.get(server));
        names.check(&call.request)?;
        let is_enclave = backend.config.prober == Some(Prober::Firewall);
        if is_enclave {
            enclave::reduce(&mut call.request);
        }
        if let Some(region) = &backend.aws_region {
            (call.request.params).edit_meta(|meta| meta.set_default("AWS_REGION", region.clone()));
        }
        // Pinned, so that the breaker holds a pointer to its state and not a second copy.
        let guarded = pin!(async {
            let guards = &self.pipeline.guards;
            let ticket = guards.before(server, policy, link, &mut call).await?;
            ticket.after(link.call(call).await).await
        });
        let outcome = match subject.tool {
            Some(_) => self.breaker(backend).call(guarded).await,
            None => guarded.await,
        };
        let mut outcome = outcome.map(|response| names.filter(subject.method, response));
        if is_enclave {
            outcome = outcome.map(|response| enclave::present(server, subject.method, response));
        }
        match pass {
            Some(pass) => Box::pin(pass.review(link, outcome)).await,
            None => outcome,
        }
    }

    /// `None` for a server with no `login`.
    async fn check_login(
        &self,
        backend: &Backend,
        link: &Arc<Link>,
        call: &Call,
    ) -> Option<Passage> {
        let gate = backend.login.as_ref()?;
        // A subscription at the server would end with the login.
        if call.request.is_listen() && call.client.era == Era::Stateless {
            gate.followed(link, self.identity());
            return Some(Passage::Answered(
                Box::pin(self.listen_to_one(link, call.clone())).await,
            ));
        }
        Some(Box::pin(gate.check(link, call)).await)
    }

    async fn shape(
        &self,
        backend: &Backend,
        limit: &TimeLimit<'_>,
        subject: Subject<'_>,
        response: Response,
    ) -> Response {
        if backend.shaper.is_idle() {
            return response;
        }
        let Backend { name, shaper, .. } = backend;
        let shaping = pin!(shaper.shape(self.identity(), subject, response.clone()));
        // The tool has run, so its result is worth more than an error.
        limit.within(shaping).await.unwrap_or_else(|_| {
            log::warn!("server `{name}`: a result came too late to be filtered or saved");
            response
        })
    }

    /// The tools that `start` reported, as a `tools/list` would give them to this caller.
    pub async fn tools_at_start(&self, backend: &Backend) -> Option<Json> {
        let subject = Subject {
            server: &backend.name,
            method: "tools/list",
            tool: None,
            era: Era::Handshake,
            is_confidential: self.caller.policy.enclave,
        };
        let page = Object::new().with("tools", backend.tools_at_start(self.identity())?.clone());
        let names = Names::new(
            &backend.config,
            self.caller.policy.tools.get(subject.server),
        );
        let allowed = names.filter(subject.method, Response::ok(page));
        backend
            .shaper
            .shape(self.identity(), subject, allowed)
            .await
            .result()?
            .remove("tools")
    }

    /// Passes a client's notification on to each of `links`.
    pub async fn notify(
        &self,
        links: &[Arc<Link>],
        client: &Arc<Client>,
        notification: Notification,
    ) -> Result<(), Fault> {
        policy::check_notification(&notification)?;
        if let Some(notification) = self
            .pipeline
            .guards
            .notification(self.identity(), notification)
        {
            join_all(
                links
                    .iter()
                    .map(|link| link.notify(client, notification.clone())),
            )
            .await;
        }
        Ok(())
    }

    pub fn identity(&self) -> &Identity {
        &self.caller.identity
    }

    pub fn backends(&self) -> Vec<Arc<Backend>> {
        self.pipeline.backends_for(&self.caller).cloned().collect()
    }

    pub fn shared_link(&self, backend: &Backend) -> Arc<Link> {
        backend.upstream.shared(self.identity())
    }

    fn breaker<'both>(&'both self, backend: &'both Backend) -> &'both Breaker {
        let own = self
            .presence
            .as_ref()
            .and_then(|own| own.breaker(&backend.name));
        own.unwrap_or(&backend.breaker)
    }
}
