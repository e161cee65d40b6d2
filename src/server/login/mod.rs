//! The gate in front of a server that has `login`. Until a caller has logged in, the gateway
//! answers in the server's place, and offers that caller two tools.

mod elicitation;
mod stand_in;
mod tools;
mod up_front;

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

pub(super) use tools::NAMES as TOOLS;

use super::backend::Backend;
use super::mcp::Visit;
use super::{Gateway, pipeline};
use crate::audit::Subject;
use crate::config::LoginConfig;
use crate::credentials::device::{App, Change, DeviceLogin};
use crate::rpc::protocol::Era;
use crate::rpc::{Outcome, Response, code};
use crate::secret::Secret;
use crate::upstream::{self, Call, Identity, Link, Watched};

/// How GitHub's refusal of a token reads once a server has passed it on.
const SIGNS_OF_REFUSAL: [&str; 3] = ["401", "Bad credentials", "Unauthorized"];

pub(super) struct Gate {
    app: Arc<App>,
    /// One for each link, and released with it.
    logins: Mutex<HashMap<Identity, Arc<DeviceLogin>>>,
    elicitations: elicitation::Accepted,
    /// A guard withholds the text of errors, so any of them may be a refusal.
    is_guarded: bool,
}

impl Gate {
    pub fn new(config: &LoginConfig, is_guarded: bool) -> Arc<Self> {
        Arc::new(Self {
            app: Arc::new(App::new(config.clone())),
            logins: Mutex::default(),
            elicitations: elicitation::Accepted::default(),
            is_guarded,
        })
    }

    pub fn login_of(&self, identity: &Identity) -> Arc<DeviceLogin> {
        let mut logins = self.logins.lock();
        let new = || DeviceLogin::new(self.app.clone());
        logins.entry(identity.clone()).or_insert_with(new).clone()
    }

    pub fn release(&self, identity: &Identity) {
        self.logins.lock().remove(identity);
        self.elicitations.forget(identity);
    }

    pub fn is_shut_to_all(&self) -> bool {
        let logins = self.logins.lock();
        logins.values().all(|login| login.token().is_none())
    }

    /// The login of `identity`, with its link and its clients following every change.
    fn followed(
        &self,
        gateway: &Arc<Gateway>,
        link: &Arc<Link>,
        identity: &Identity,
    ) -> Arc<DeviceLogin> {
        let login = self.login_of(identity);
        let (gateway, link) = (Arc::downgrade(gateway), Arc::downgrade(link));
        let identity = identity.clone();
        login.observe(move |change| {
            if let (Some(gateway), Some(link)) = (gateway.upgrade(), link.upgrade()) {
                follow(&gateway, link, &identity, change);
            }
        });
        login
    }

    pub async fn call(
        &self,
        visit: &Visit,
        backend: &Backend,
        link: &Arc<Link>,
        call: Call,
        subject: Subject<'_>,
    ) -> Outcome {
        let login = self.followed(&visit.gateway, link, &visit.caller.identity);
        let Subject { method, era, .. } = subject;
        if subject.tool.is_some_and(|tool| TOOLS.contains(&tool)) {
            let result = tools::call(&login, &self.elicitations, backend, link, &call).await;
            return Ok(stand_in::respond(method, era, result));
        }
        if method == "subscriptions/listen" && era == Era::Stateless {
            return listen(visit, link, call).await;
        }
        login.keep_up().await;
        let Some(token) = login.token() else {
            return stand_in::answer(&login, link, &call);
        };
        let outcome = pipeline::judge(visit, backend, link, call.clone(), subject).await;
        if self.may_be_refusal(&outcome) {
            login.doubt();
            login.keep_up().await;
        }
        let current = login.token();
        if current.is_none() && failure(&outcome).is_some() {
            return stand_in::answer(&login, link, &call);
        }
        let response = current.iter().chain([&token]).fold(outcome?, without);
        Ok(match method {
            "initialize" | "server/discover" => response.edit_result(stand_in::promise_changes),
            // The stand-in may have promised a list that the server turns out not to have.
            _ if response.error_code() == Some(code::METHOD_NOT_FOUND) => {
                stand_in::nothing(method).map_or(response, |it| stand_in::respond(method, era, it))
            }
            _ => response,
        })
    }

    fn may_be_refusal(&self, outcome: &Outcome) -> bool {
        failure(outcome).is_some_and(|text| {
            self.is_guarded || SIGNS_OF_REFUSAL.iter().any(|sign| text.contains(sign))
        })
    }
}

fn follow(gateway: &Gateway, link: Arc<Link>, identity: &Identity, change: Change) {
    let what = match change {
        Change::Renewed => return link.credential_changed(),
        Change::LoggedIn => "logged in to GitHub",
        Change::LoggedOut => "is logged out, since GitHub no longer takes the token",
    };
    log::info!("server `{}`: {identity} {what}", link.server());
    link.retire();
    gateway.listings.forget(identity);
    tokio::spawn(link.announce_changes());
}

/// Served here in every case: a subscription at the server would end with the login.
async fn listen(visit: &Visit, link: &Arc<Link>, call: Call) -> Outcome {
    let (caller, guards) = (&visit.caller, &visit.gateway.guards);
    let mut uris = upstream::requested_uris(&call.request);
    if !(guards.may_subscribe(link.server(), &caller.policy, &caller.identity)).await {
        uris.clear();
    }
    let as_named = |uri| Watched {
        prefix: String::new(),
        uri,
    };
    let resources = uris.into_iter().map(as_named).collect();
    upstream::listen(vec![(link.clone(), resources)], call).await
}

fn failure(outcome: &Outcome) -> Option<&str> {
    match outcome {
        Err(fault) => Some(&fault.message),
        Ok(response) => match &response.body {
            Err(error) => Some(error.text()),
            Ok(result) => response.is_tool_error().then(|| result.text()),
        },
    }
}

/// A server may quote its token, in an error or in a dump of its environment.
fn without(mut response: Response, token: &Secret) -> Response {
    let (Ok(body) | Err(body)) = &mut response.body;
    if let Some(redacted) = body.redacted(token) {
        *body = redacted;
    }
    response
}
