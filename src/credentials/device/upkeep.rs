//! Keeping a login's token good: renewing it, noticing its revocation, and presenting it.

use std::time::Duration;

use anyhow::Context;
use futures_util::future::BoxFuture;
use http::HeaderValue;
use tokio::time::Instant;

use super::app::Grant;
use super::{Change, DeviceLogin, State};
use crate::credentials::Credential;
use crate::oidc::{TokenError, Tokens};
use crate::rpc::Json;
use crate::secret::Secret;

/// After a false alarm or a network fault, GitHub is not asked again for this long.
const QUIET_PERIOD: Duration = Duration::from_secs(5);
const REVOKED: &str = "401 Unauthorized: the GitHub token was revoked or has expired";

pub(super) struct Token {
    pub grant: Grant,
    /// A server seems to have been refused with it.
    is_doubted: bool,
    quiet_until: Instant,
}

enum Fate {
    Keep,
    Replace(Tokens),
    End,
}

impl Token {
    pub fn new(grant: Grant) -> Self {
        Self {
            grant,
            is_doubted: false,
            quiet_until: Instant::now(),
        }
    }
}

impl DeviceLogin {
    /// Has the next [`Self::keep_up`] ask GitHub. A server's word alone logs nobody out.
    pub fn doubt(&self) {
        if let State::In(token) = &mut *self.state.lock() {
            token.is_doubted = true;
        }
    }

    /// Renews a token that is due, and settles any doubt about it.
    pub async fn keep_up(&self) {
        if let (Some(_), Some(this)) = (self.needing_care(), self.this.upgrade()) {
            // A refresh token works once, so the exchange must outlive a caller that leaves.
            let _ = tokio::spawn(async move { this.take_care().await }).await;
        }
    }

    fn needing_care(&self) -> Option<Tokens> {
        let State::In(token) = &*self.state.lock() else {
            return None;
        };
        let tokens = &token.grant.tokens;
        ((token.is_doubted || tokens.are_due()) && token.quiet_until <= Instant::now())
            .then(|| tokens.clone())
    }

    async fn take_care(&self) {
        let _turn = self.turn.lock().await;
        let Some(tokens) = self.needing_care() else {
            return;
        };
        let fate = self.judge(&tokens).await.unwrap_or_else(|error| {
            log::warn!("a GitHub token could not be checked or renewed, and stays in use: {error}");
            Fate::Keep
        });
        let mut state = self.state.lock();
        let State::In(token) = &mut *state else {
            return;
        };
        token.is_doubted = false;
        let change = match fate {
            Fate::Keep => return token.quiet_until = Instant::now() + QUIET_PERIOD,
            Fate::Replace(tokens) => {
                token.grant.tokens = tokens;
                Change::Renewed
            }
            Fate::End => {
                *state = State::Out(Some(REVOKED));
                Change::LoggedOut
            }
        };
        drop(state);
        self.report(change);
    }

    async fn judge(&self, tokens: &Tokens) -> Result<Fate, TokenError> {
        let is_renewable = tokens.are_due() && tokens.refresh.is_some();
        if !is_renewable && self.app.owner_of(&tokens.access).await?.is_some() {
            return Ok(Fate::Keep);
        }
        let Some(refresh_token) = &tokens.refresh else {
            return Ok(Fate::End);
        };
        match self.app.refresh(refresh_token).await {
            Ok(tokens) => Ok(Fate::Replace(tokens)),
            Err(error) if error.is_final() => Ok(Fate::End),
            Err(TokenError::Refused { .. })
                if self.app.owner_of(&tokens.access).await?.is_none() =>
            {
                Ok(Fate::End)
            }
            Err(passing) => Err(passing),
        }
    }
}

impl Credential for DeviceLogin {
    fn authorization(&self) -> BoxFuture<'_, anyhow::Result<HeaderValue>> {
        Box::pin(async {
            self.keep_up().await;
            let token = self.token().with_context(|| self.absence())?;
            let mut value = HeaderValue::try_from(format!("Bearer {}", token.expose()))?;
            value.set_sensitive(true);
            Ok(value)
        })
    }

    fn reject(&self, used: &HeaderValue) {
        if (self.token()).is_some_and(|token| used.as_bytes().ends_with(token.expose().as_bytes()))
        {
            self.doubt();
        }
    }

    fn explain(&self, _: &HeaderValue) -> String {
        "The token is from `login`; check that `login.host` and `login.scopes` suit this server."
            .into()
    }

    fn variable(&self) -> Option<(&str, Secret)> {
        Some((&self.app.config.variable, self.token()?))
    }

    fn conceal(&self, said: &Json) -> Option<Json> {
        said.without(&self.app.secrets)
    }

    fn awaited(&self) -> Option<BoxFuture<'_, ()>> {
        let logged_in = self.logged_in.notified();
        self.token().is_none().then(|| Box::pin(logged_in) as _)
    }
}
