//! One credential: fetched once for all callers, and renewed before they need it.

use std::sync::{Arc, Weak};
use std::time::Duration;

use anyhow::Result;
use futures_util::future::BoxFuture;
use http::{HeaderValue, Request};
use parking_lot::Mutex;
use tokio::task::AbortHandle;
use tokio::time::Instant;
use url::Url;

use super::Credential;
use super::attempts::Unobtained;
use super::token::Token;
use crate::net::retry::{Backoff, CoolDown};
use crate::net::single_flight::{Flight, SingleFlight};
use crate::rpc::{Frame, Json};
use crate::secret::Secrets;

/// The wait after a failed renewal, while the old token is still good.
const RENEWAL_RETRY_DELAY: Duration = Duration::from_secs(5);
/// When more fetches than this have failed in a row, callers get the last error for a while.
const FAILURES_WITHOUT_PAUSE: u32 = 5;
const PAUSE_AFTER_FAILURES: Backoff = Backoff {
    first: Duration::from_millis(500),
    longest: Duration::from_secs(10),
};

/// Where a cache's tokens come from.
pub trait Source: Send + Sync {
    fn fetch(&self) -> BoxFuture<'_, Result<Token, Unobtained>>;

    /// The server refused a token, and another is about to be fetched.
    fn note_refusal(&self) {}

    /// As [`Credential::explain`].
    fn explain(&self, used: &HeaderValue) -> String;
}

type Fetched = Result<Arc<Token>, Unobtained>;

pub struct Cache {
    this: Weak<Self>,
    source: Box<dyn Source>,
    /// Of every token that is still valid, since a server may quote one that has been replaced.
    secrets: Secrets,
    /// Never held across an await.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    token: Option<Arc<Token>>,
    fetch: SingleFlight<Fetched>,
    renewal: Option<AbortHandle>,
    failures: u32,
    /// With the end of the pause that follows it.
    last_failure: Option<(Unobtained, Instant)>,
    replacements: CoolDown<1>,
}

impl Cache {
    pub fn new(source: impl Source + 'static) -> Arc<Self> {
        Arc::new_cyclic(|this| Self {
            this: this.clone(),
            source: Box::new(source),
            secrets: Secrets::default(),
            state: Mutex::default(),
        })
    }

    /// The last that was fetched, unless the server refused it.
    pub fn latest(&self) -> Option<Arc<Token>> {
        self.state.lock().token.clone()
    }

    async fn usable(&self) -> Fetched {
        let fetch = {
            let mut state = self.state.lock();
            if let Some(token) = state.token.as_ref().filter(|token| token.is_usable()) {
                return Ok(token.clone());
            }
            if let Some((error, ends)) = &state.last_failure
                && Instant::now() < *ends
            {
                return Err(error.clone());
            }
            self.fetch(&mut state)
        };
        fetch.await.unwrap_or_else(|_| Err(abandoned()))
    }

    fn fetch(&self, state: &mut State) -> Flight<Fetched> {
        let this = self.this.clone();
        state.fetch.join(|| async move {
            let this = this.upgrade().ok_or_else(abandoned)?;
            this.store(this.source.fetch().await)
        })
    }

    fn store(&self, fetched: Result<Token, Unobtained>) -> Fetched {
        let mut state = self.state.lock();
        match fetched {
            Ok(token) => {
                (state.failures, state.last_failure) = (0, None);
                self.renew_at(token.renew_at, &mut state);
                for secret in &token.secrets {
                    self.secrets.add_token(secret.expose(), token.valid_for);
                }
                Ok(state.token.insert(token.into()).clone())
            }
            Err(error) => {
                if !error.is_server_down() {
                    log::error!("{error}");
                    let pause = (state.failures.checked_sub(FAILURES_WITHOUT_PAUSE))
                        .map(|it| PAUSE_AFTER_FAILURES.after(it));
                    state.last_failure = pause.map(|pause| (error.clone(), Instant::now() + pause));
                    state.failures += 1;
                }
                // Once the old token is spent, the next caller starts the next fetch.
                if state.token.as_deref().is_some_and(Token::is_usable) {
                    let asked = error.may_pass_after().unwrap_or_default();
                    self.renew_at(Instant::now() + RENEWAL_RETRY_DELAY.max(asked), &mut state);
                }
                Err(error)
            }
        }
    }

    fn renew_at(&self, when: Instant, state: &mut State) {
        let this = self.this.clone();
        let renewal = tokio::spawn(async move {
            tokio::time::sleep_until(when).await;
            if let Some(this) = this.upgrade() {
                drop(this.fetch(&mut this.state.lock()));
            }
        });
        if let Some(earlier) = state.renewal.replace(renewal.abort_handle()) {
            earlier.abort();
        }
    }
}

fn abandoned() -> Unobtained {
    Unobtained::new("the request for a token was abandoned")
}

impl Credential for Cache {
    fn authorization(&self) -> BoxFuture<'_, Result<HeaderValue>> {
        Box::pin(async { Ok(self.usable().await?.header.clone()) })
    }

    fn authorize<'call>(
        &'call self,
        request: &'call mut Request<Frame>,
        url: &'call Url,
    ) -> BoxFuture<'call, Result<HeaderValue>> {
        Box::pin(async {
            let token = self.usable().await?;
            token.put_on(request, url)?;
            Ok(token.header.clone())
        })
    }

    fn reject(&self, used: &HeaderValue) {
        // A late 401 for an older token says nothing about its successor.
        let state = &mut *self.state.lock();
        let is_replaced =
            |token: &mut Arc<Token>| token.header == used && state.replacements.allows();
        if state.token.take_if(is_replaced).is_some() {
            self.source.note_refusal();
        }
    }

    fn explain(&self, used: &HeaderValue) -> String {
        self.source.explain(used)
    }

    fn conceal(&self, said: &Json) -> Option<Json> {
        said.without(&self.secrets)
    }
}
