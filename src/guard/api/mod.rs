//! The guard of the `proxy` command. It gives the verdicts of an MCP server's guard, on requests to
//! GitHub's [`rest`] and [`graphql`] APIs.

mod graphql;
mod rest;
mod route;
mod routes;

use std::sync::Arc;

use anyhow::Result;
use aws_lc_rs::digest::{SHA256, digest};
use bytes::Bytes;
use http::HeaderMap;
use http::header::AUTHORIZATION;

use self::graphql::Sightings;
pub(crate) use self::route::Route;
use super::document::Document;
use super::judge::{Fate, Judge, Target};
use super::lookups::{Cache, Informants, Lookups};
use super::policy::Policy;
use super::record::Recorder;
use super::sieve::Sieve;
use super::workflow::Workflow;
use crate::audit::Audit;
use crate::config::{AllowOnly, GuardSettings};
use crate::github::relay::{Relay, Relayed};
use crate::github::{Api, Host};
use crate::rpc::Fault;
use crate::secret::hex;

/// What the records call the source of the data.
const SERVER: &str = "proxy";

/// Why a request gets no answer from GitHub.
pub(crate) enum Refusal {
    Malformed(String),
    Write,
    Policy(String),
    Unanswered(anyhow::Error),
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        Self::Policy(fault.message)
    }
}

impl From<anyhow::Error> for Refusal {
    fn from(error: anyhow::Error) -> Self {
        Self::Unanswered(error)
    }
}

pub(crate) struct Rules {
    pub policy: AllowOnly,
    pub settings: GuardSettings,
    /// A reply with a failing item is refused whole.
    pub is_strict: bool,
}

pub(crate) struct ApiGuard {
    rules: Rules,
    api: Api,
    has_own_token: bool,
    workflow: Workflow,
    cache: Cache,
    sightings: Sightings,
    audit: Arc<Audit>,
}

pub(crate) enum Asked<'request> {
    Rest(&'request Route),
    /// With the body of the request.
    Graphql(Bytes),
}

/// Where an admitted request goes: to GitHub, or to a fuzz target's stand-in.
pub(crate) trait Origin {
    async fn get(&self, target: &str, sent: &HeaderMap) -> Result<Relayed>;
    async fn graphql(&self, body: String, sent: &HeaderMap) -> Result<Relayed>;
}

impl Origin for Relay {
    async fn get(&self, target: &str, sent: &HeaderMap) -> Result<Relayed> {
        Relay::get(self, target, sent).await
    }

    async fn graphql(&self, body: String, sent: &HeaderMap) -> Result<Relayed> {
        Relay::graphql(self, body, sent).await
    }
}

/// One client's request.
struct Visit<'call> {
    guard: &'call ApiGuard,
    headers: &'call HeaderMap,
    judge: &'call Judge<'call>,
    recorder: &'call Recorder<'call>,
}

impl ApiGuard {
    pub fn new(rules: Rules, host: Host, token: Option<&str>, audit: Arc<Audit>) -> Result<Self> {
        let api = Api::new(host, token.unwrap_or_default())?;
        Ok(Self {
            workflow: Workflow::new(
                token.map(|_| api.clone()),
                rules.settings.forces_public_repos(),
            ),
            has_own_token: token.is_some(),
            cache: Cache::default(),
            sightings: Sightings::default(),
            rules,
            api,
            audit,
        })
    }

    pub async fn answer(
        &self,
        origin: &impl Origin,
        headers: &HeaderMap,
        asked: Asked<'_>,
    ) -> Result<Relayed, Refusal> {
        let (api, asker) = self.api_for(headers);
        let informants = Informants {
            api: api.as_ref(),
            server: None,
            workflow: self.workflow.known(),
        };
        let is_forced = self.workflow.narrows_policies().await;
        let judge = Judge {
            policy: Policy::new(&self.rules.policy, &self.rules.settings, is_forced),
            lookups: Lookups::new(&self.cache, (asker.into(), SERVER.into()), informants),
        };
        let name = match &asked {
            Asked::Rest(route) => route.name(),
            Asked::Graphql(_) => "graphql",
        };
        let recorder = Recorder::new(&self.audit, SERVER, name.into(), &self.api.host.web, false);
        let visit = Visit {
            guard: self,
            headers,
            judge: &judge,
            recorder: &recorder,
        };
        let answer = match asked {
            Asked::Rest(route) => visit.rest(origin, route).await,
            Asked::Graphql(request) => visit.graphql(origin, request).await,
        };
        if let Err(Refusal::Policy(reason)) = &answer {
            recorder.denial(&Fault::denied(reason), None);
        }
        answer
    }

    /// Look-ups use our own token, or else the client's. Also gives a name for whose answers they are.
    fn api_for(&self, headers: &HeaderMap) -> (Option<Api>, String) {
        let sent = headers
            .get(AUTHORIZATION)
            .and_then(|value| value.to_str().ok());
        match sent.and_then(|value| value.split_once(' ')) {
            Some((_, token)) if !self.has_own_token => {
                let name = hex(digest(&SHA256, token.as_bytes()).as_ref());
                (Some(self.api.with_token(token)), name)
            }
            _ => (self.has_own_token.then(|| self.api.clone()), String::new()),
        }
    }
}

impl Visit<'_> {
    /// The fate of each item, and a notice if anything is withheld. `request` names it in the log.
    async fn judged(
        &self,
        document: &Document,
        target: Target,
        request: &str,
    ) -> Result<(Vec<Fate>, Option<String>), Refusal> {
        self.judge.lookups.restart_clock();
        let sieve = Sieve {
            judge: self.judge,
            recorder: self.recorder,
            target,
        };
        let fates = sieve.fates(&document.items).await;
        let tally = sieve.account(&document.items, &fates).await;
        let notice = sieve.notice(&tally, document.strays);
        if let Some(notice) = &notice {
            log::info!(
                "DIFC filtered {}/{} items for {request}",
                tally.total(),
                fates.len()
            );
            if self.guard.rules.is_strict {
                return Err(Refusal::Policy(notice.clone()));
            }
        }
        Ok((fates, notice))
    }
}

fn failed() -> Refusal {
    Refusal::Policy("the guard failed to judge the reply".into())
}
