//! The gate in front of a server that has `login`. Until a caller has logged in, the gateway
//! answers in the server's place, and offers that caller two tools.

mod elicitation;
mod stand_in;
mod tools;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

pub use tools::NAMES as TOOLS;

use super::listings::Listings;
use crate::config::LoginConfig;
use crate::credentials::device::{App, Change, DeviceLogin};
use crate::rpc::{Outcome, code};
use crate::upstream::{Call, Identity, Link};

/// How GitHub's refusal of a token reads once a server has passed it on.
const SIGNS_OF_REFUSAL: [&str; 3] = ["401", "Bad credentials", "Unauthorized"];

pub struct Gate {
    app: Arc<App>,
    /// One for each link, and released with it.
    logins: Mutex<HashMap<Identity, Arc<DeviceLogin>>>,
    elicitations: elicitation::Accepted,
    /// A guard withholds the text of errors, so any of them may be a refusal.
    is_guarded: bool,
    tool_timeout: Duration,
    listings: Arc<Listings>,
}

pub enum Passage {
    /// The gateway has answered in the server's place.
    Answered(Outcome),
    Open(Box<Pass>),
}

/// A call that went through the gate. Its outcome must be [reviewed](Self::review).
pub struct Pass {
    login: Arc<DeviceLogin>,
    call: Call,
    is_guarded: bool,
}

impl Gate {
    pub fn new(
        config: &LoginConfig,
        tool_timeout: Duration,
        is_guarded: bool,
        listings: Arc<Listings>,
    ) -> Arc<Self> {
        Arc::new(Self {
            app: Arc::new(App::new(config.clone())),
            logins: Mutex::default(),
            elicitations: elicitation::Accepted::default(),
            is_guarded,
            tool_timeout,
            listings,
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
    pub fn followed(&self, link: &Arc<Link>, identity: &Identity) -> Arc<DeviceLogin> {
        let login = self.login_of(identity);
        let (listings, link) = (self.listings.clone(), Arc::downgrade(link));
        let identity = identity.clone();
        login.observe(move |change| {
            if let Some(link) = link.upgrade() {
                follow(&listings, link, &identity, change);
            }
        });
        login
    }

    pub async fn check(&self, link: &Arc<Link>, call: &Call) -> Passage {
        let login = self.followed(link, &call.client.identity);
        if call
            .request
            .tool()
            .is_some_and(|tool| TOOLS.contains(&&*tool))
        {
            let result =
                tools::call(&login, &self.elicitations, self.tool_timeout, link, call).await;
            return Passage::Answered(Ok(stand_in::respond(call, result)));
        }
        login.keep_up().await;
        if login.token().is_none() {
            return Passage::Answered(stand_in::answer(&login, link, call));
        }
        Passage::Open(Box::new(Pass {
            login,
            call: call.clone(),
            is_guarded: self.is_guarded,
        }))
    }
}

impl Pass {
    /// Notices a token that GitHub no longer takes.
    pub async fn review(&self, link: &Link, outcome: Outcome) -> Outcome {
        let Self { login, call, .. } = self;
        if self.may_be_refusal(&outcome) {
            login.doubt();
            login.keep_up().await;
        }
        if login.token().is_none() && failure(&outcome).is_some() {
            return stand_in::answer(login, link, call);
        }
        let response = outcome?;
        Ok(match &*call.request.method {
            "initialize" | "server/discover" => response.edit_result(stand_in::promise_changes),
            // The stand-in may have promised a list that the server turns out not to have.
            method if response.error_code() == Some(code::METHOD_NOT_FOUND) => {
                stand_in::nothing(method).map_or(response, |it| stand_in::respond(call, it))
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

fn follow(listings: &Listings, link: Arc<Link>, identity: &Identity, change: Change) {
    let what = match change {
        Change::Renewed => return link.credential_changed(),
        Change::LoggedIn => "logged in to GitHub",
        Change::LoggedOut => "is logged out, since GitHub no longer takes the token",
    };
    log::info!("server `{}`: {identity} {what}", link.server());
    link.retire();
    listings.forget(identity);
    tokio::spawn(link.announce_changes());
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
