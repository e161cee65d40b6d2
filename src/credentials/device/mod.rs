//! One caller's login to GitHub, from its code to the end of its token. It lives in memory only.

mod app;
mod upkeep;

use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};
use tokio_util::task::AbortOnDropHandle;

use self::app::Grant;
pub use self::app::{App, Prompt};
use self::upkeep::Token;
use crate::net::single_flight::SingleFlight;
use crate::secret::Secret;

const ABANDONED: &str = "the login was abandoned";

pub struct DeviceLogin {
    app: Arc<App>,
    this: Weak<Self>,
    state: Mutex<State>,
    /// The request for a code that is under way. Callers share its answer, good or bad.
    beginning: Mutex<SingleFlight<Status>>,
    /// Held while GitHub is asked about the token, so that callers share the answer.
    turn: tokio::sync::Mutex<()>,
    logged_in: Notify,
    observer: OnceLock<Box<dyn Fn(Change) + Send + Sync>>,
}

enum State {
    /// With why the last login ended, if there was one.
    Out(Option<&'static str>),
    Pending(Prompt, Polling),
    In(Token),
}

type Polling = Shared<BoxFuture<'static, Result<Grant, String>>>;

#[derive(Clone, Copy)]
pub enum Change {
    LoggedIn,
    Renewed,
    LoggedOut,
}

#[derive(Clone)]
pub enum Status {
    LoggedOut,
    Waiting(Prompt),
    /// With the user's name.
    LoggedIn(String),
    Failed(String),
}

impl DeviceLogin {
    pub fn new(app: Arc<App>) -> Arc<Self> {
        Arc::new_cyclic(|this| Self {
            app,
            this: this.clone(),
            state: Mutex::new(State::Out(None)),
            beginning: Mutex::default(),
            turn: tokio::sync::Mutex::default(),
            logged_in: Notify::new(),
            observer: OnceLock::new(),
        })
    }

    /// The first observer stays. It hears of a change before any call that waits for it goes on.
    pub fn observe(&self, observer: impl Fn(Change) + Send + Sync + 'static) {
        self.observer.get_or_init(|| Box::new(observer));
    }

    fn report(&self, change: Change) {
        if let Some(observer) = self.observer.get() {
            observer(change);
        }
    }

    /// Gets a code, unless one is still good. One that comes after `patience` is kept for the next call.
    pub async fn begin(self: &Arc<Self>, patience: Duration) -> Status {
        let this = self.clone();
        let beginning = (self.beginning.lock()).join(|| async move { this.get_code().await });
        match timeout(patience, beginning).await {
            Ok(status) => status.unwrap_or_else(|_| Status::Failed(ABANDONED.into())),
            Err(_) => Status::Failed("GitHub sent no code in time".into()),
        }
    }

    async fn get_code(&self) -> Status {
        let current = self.verify(Duration::ZERO).await;
        if let Status::Waiting(_) | Status::LoggedIn(_) = current {
            return current;
        }
        let code = match self.app.request_code().await {
            Ok(code) => code,
            Err(error) => return Status::Failed(format!("{error:#}")),
        };
        let (app, prompt) = (self.app.clone(), code.prompt.clone());
        // In the background, so that the pace is GitHub's however often the agent asks.
        let task = tokio::spawn(async move { app.await_grant(code).await });
        let polling =
            AbortOnDropHandle::new(task).map(|done| done.unwrap_or_else(|_| Err(ABANDONED.into())));
        *self.state.lock() = State::Pending(prompt.clone(), polling.boxed().shared());
        Status::Waiting(prompt)
    }

    /// Completes the login if the person approves within `patience`.
    pub async fn verify(&self, patience: Duration) -> Status {
        let (prompt, polling) = match &*self.state.lock() {
            State::Out(_) => return Status::LoggedOut,
            State::In(token) => return Status::LoggedIn(token.grant.user.clone()),
            State::Pending(prompt, polling) => (prompt.clone(), polling.clone()),
        };
        match timeout(patience, polling).await {
            Err(_) => Status::Waiting(prompt),
            Ok(Err(reason)) => Status::Failed(reason),
            Ok(Ok(grant)) => {
                let user = grant.user.clone();
                if self.accept(&prompt, grant) {
                    self.report(Change::LoggedIn);
                    self.logged_in.notify_waiters();
                }
                Status::LoggedIn(user)
            }
        }
    }

    /// Whether this was the first of those who waited on `answered`.
    fn accept(&self, answered: &Prompt, grant: Grant) -> bool {
        let mut state = self.state.lock();
        let is_first = matches!(&*state, State::Pending(prompt, _) if prompt.code == answered.code);
        if is_first {
            *state = State::In(Token::new(grant));
        }
        is_first
    }

    pub fn token(&self) -> Option<Secret> {
        match &*self.state.lock() {
            State::In(token) => Some(Secret::new(&*token.grant.tokens.access)),
            _ => None,
        }
    }

    /// Why there is no token.
    pub fn absence(&self) -> &'static str {
        match *self.state.lock() {
            State::Out(Some(reason)) => reason,
            _ => "Not logged in to GitHub",
        }
    }
}

impl Prompt {
    pub fn time_left(&self) -> Duration {
        self.expires.saturating_duration_since(Instant::now())
    }
}
