//! The guards with nobody to ask, for the fuzz targets. Nothing is sent, and every look-up fails.

use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;
use http::{HeaderMap, Response};

use super::admission::Admission;
use super::api::{ApiGuard, Asked, Origin, Route, Rules};
use super::arguments::Arguments;
use super::judge::Judge;
use super::lookups::{Cache, Informants, Lookups};
use super::policy::Policy;
use super::record::Recorder;
use super::reply::Filter;
use super::rules::{self, Rule, Shape};
use super::sieve::Sieve;
use crate::audit::Audit;
use crate::config::{AllowOnly, GuardSettings};
use crate::github::Host;
use crate::github::relay::{Relayed, buffered, whole};
use crate::rpc::{self, Json, Outcome};

pub struct Offline {
    audit: Arc<Audit>,
    host: Host,
}

/// Gives a reply's body for a request's target, or for its GraphQL body.
struct StandIn<Answer>(Answer);

impl<Answer: Fn(&str) -> String> Origin for StandIn<Answer> {
    async fn get(&self, target: &str, _: &HeaderMap) -> Result<Relayed> {
        Ok(whole(Response::new(self.0(target))))
    }

    async fn graphql(&self, body: String, sent: &HeaderMap) -> Result<Relayed> {
        self.get(&body, sent).await
    }
}

impl Offline {
    pub fn new() -> Result<Self> {
        Ok(Self {
            audit: Audit::new(None, None)?.into(),
            // It only has to be a host that needs no certificates.
            host: Host::parse("http://localhost")?,
        })
    }

    /// What the agent gets of a tool's `response`. `None` unless the call is an admitted read of items.
    pub async fn tool(
        &self,
        policy: &AllowOnly,
        definition: Json,
        arguments: &Json,
        response: rpc::Response,
    ) -> Option<Outcome> {
        let name: String = definition.get("name")?.decode()?;
        let arguments = &mut Arguments::read(Some(arguments)).ok()?;
        let fields = arguments.take_fields().ok()?;
        let rule = rules::find(&name, arguments.text("method").ok()?.as_deref())?;
        let Rule::Read(place, audience, trust, shape @ (Shape::One(kind) | Shape::Each(kind))) =
            rule
        else {
            return None;
        };
        let (settings, cache) = (GuardSettings::default(), Cache::default());
        let nobody = Informants {
            api: None,
            server: None,
            workflow: None,
        };
        let judge = &Judge {
            policy: Policy::new(policy, &settings, false),
            lookups: Lookups::new(&cache, Default::default(), nobody),
        };
        let recorder = &Recorder::new(&self.audit, "", name, &self.host.web, false);
        let admission = Admission {
            judge,
            recorder,
            arguments,
        };
        let target = admission.read(place, audience, trust).await.ok()?;
        let filter = Filter {
            sieve: Sieve {
                judge,
                recorder,
                target,
            },
            kind,
            is_single: shape == Shape::One(kind),
            arguments,
            fields,
        };
        Some(filter.apply(response, async { Some(definition) }).await)
    }

    /// What the proxy's client gets of `github`'s answer. `None` is a refusal.
    pub async fn rest(
        &self,
        policy: AllowOnly,
        path: &str,
        query: &str,
        github: impl Fn(&str) -> String,
    ) -> Option<Bytes> {
        let route = Route::find(path, query).ok()?;
        match route.is_open() {
            true => Some(github(&route.target()).into()),
            false => self.proxied(policy, Asked::Rest(&route), github).await,
        }
    }

    /// The same for a GraphQL request's `body`.
    pub async fn graphql(
        &self,
        policy: AllowOnly,
        body: Bytes,
        github: impl Fn(&str) -> String,
    ) -> Option<Bytes> {
        self.proxied(policy, Asked::Graphql(body), github).await
    }

    async fn proxied(
        &self,
        policy: AllowOnly,
        asked: Asked<'_>,
        github: impl Fn(&str) -> String,
    ) -> Option<Bytes> {
        let rules = Rules {
            policy,
            settings: GuardSettings::default(),
            is_strict: false,
        };
        // Without a token, its own or a client's, it makes no look-up.
        let guard = ApiGuard::new(rules, self.host.clone(), None, self.audit.clone()).ok()?;
        let reply = guard
            .answer(&StandIn(github), &HeaderMap::new(), asked)
            .await;
        Some(buffered(reply.ok()?).await.ok()?.into_body())
    }
}
