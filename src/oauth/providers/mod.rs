//! Where users sign in. To each provider, the gateway is one OAuth client.

mod github;
mod oidc;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use serde::{Deserialize, Serialize};
use url::Url;

use self::github::GitHub;
use self::oidc::Oidc;
use super::accounts::Account;
use super::error::{Refusal, Result};
use super::seal::{digest, mac};
use crate::config::{Config, ProviderConfig, ProviderKind};
use crate::github::{TokenEndpoint, TokenError, Tokens, unix_time};
use crate::secret::hex;

/// Sets these identities apart from those of keys and of other issuers' tokens.
pub const USER_PREFIX: &str = "person-";
/// How long a sign-in lasts when its provider cannot be asked about the user again.
const UNCONFIRMED_LIFETIME: Duration = Duration::from_secs(12 * 3600);

/// A user's standing with one provider.
#[derive(Clone, Serialize, Deserialize)]
pub struct Link {
    /// So that its tokens are not sent to another host that is given the provider's name.
    issuer: String,
    signed_in_at: u64,
    pub profile: Profile,
    pub tokens: Tokens,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Profile {
    /// Unlike a login, it is never given to someone else.
    id: String,
    pub subject: String,
    pub github_login: Option<String>,
    pub org: Option<String>,
}

impl Link {
    /// The caller's identity. It is safe in a path, whatever the provider calls the user.
    pub fn user(&self) -> String {
        let tag = mac(self.issuer.as_bytes(), self.profile.id.as_bytes());
        format!("{USER_PREFIX}{}", hex(&tag.as_ref()[..16]))
    }
}

/// The secrets of one visit to a provider.
#[derive(Serialize, Deserialize)]
pub struct Visit {
    pub verifier: String,
    pub nonce: String,
}

struct Endpoints {
    authorize: Url,
    token: TokenEndpoint,
    scopes: Vec<String>,
}

pub struct Provider {
    pub name: String,
    /// Whether a server is sent its tokens.
    is_forwarded: bool,
    issuer: String,
    callback: String,
    kind: Kind,
}

enum Kind {
    GitHub(Box<GitHub>),
    Oidc(Box<Oidc>),
}

impl Provider {
    pub fn new(settings: &ProviderConfig, config: &Config, origin: &str) -> anyhow::Result<Self> {
        let name = &settings.name;
        let (issuer, kind) = match &settings.kind {
            ProviderKind::Oidc { issuer } => {
                let oidc = Oidc::new(settings, issuer);
                (issuer.clone(), Kind::Oidc(oidc.into()))
            }
            ProviderKind::Github { host, allowed_orgs } => {
                let github = GitHub::new(settings, host.as_deref(), allowed_orgs)
                    .with_context(|| format!("provider `{name}`"))?;
                (github.origin(), Kind::GitHub(github.into()))
            }
        };
        let mut servers = config.servers.values();
        Ok(Self {
            name: name.clone(),
            is_forwarded: servers.any(|server| server.token_provider() == Some(name.as_str())),
            issuer,
            callback: format!("{origin}/oauth/callback/{name}"),
            kind,
        })
    }

    /// Its host, as the consent page names it.
    pub fn host(&self) -> &str {
        self.issuer.split('/').nth(2).unwrap_or(&self.issuer)
    }

    pub fn link_in(&self, account: &Account) -> Option<Link> {
        let link = account.links.get(&self.name)?;
        (link.issuer == self.issuer).then(|| link.clone())
    }

    async fn endpoints(&self) -> Result<Arc<Endpoints>> {
        match &self.kind {
            Kind::GitHub(github) => Ok(github.endpoints.clone()),
            Kind::Oidc(oidc) => match oidc.discover().await {
                Ok(discovered) => Ok(discovered.endpoints),
                Err(error) => Err(self.failed(error)),
            },
        }
    }

    pub async fn authorization_url(&self, state: &str, visit: &Visit) -> Result<Url> {
        let endpoints = self.endpoints().await?;
        let mut url = endpoints.authorize.clone();
        let mut query = url.query_pairs_mut();
        query.extend_pairs([
            ("response_type", "code"),
            ("client_id", &endpoints.token.client_id),
            ("redirect_uri", &self.callback),
            ("scope", &endpoints.scopes.join(" ")),
            ("state", state),
            ("code_challenge", &digest(&visit.verifier)),
            ("code_challenge_method", "S256"),
        ]);
        if let Kind::Oidc(_) = self.kind {
            query.append_pair("nonce", &visit.nonce);
            // OpenID Connect Core §11: without it, `offline_access` is ignored.
            if endpoints.scopes.iter().any(|scope| scope == oidc::OFFLINE) {
                query.append_pair("prompt", "consent");
            }
        }
        drop(query);
        Ok(url)
    }

    /// Redeems the provider's code, and checks that its owner may use the gateway.
    pub async fn sign_in(&self, code: &str, iss: Option<&str>, visit: &Visit) -> Result<Link> {
        // RFC 9207. Each provider also has a callback of its own, for those that send no `iss`.
        if matches!(self.kind, Kind::Oidc(_)) && iss.is_some_and(|iss| iss != self.issuer) {
            return Err(self.failed(anyhow!("the answer names another issuer")));
        }
        let fields = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &self.callback),
            ("code_verifier", &visit.verifier),
        ];
        let issued = self.endpoints().await?.token.request(&fields).await;
        let issued = issued.map_err(|error| self.refused(error))?;
        let profile = match &self.kind {
            Kind::GitHub(github) => github.profile(&issued.tokens.access).await?,
            Kind::Oidc(oidc) => oidc
                .profile(issued.id_token.as_deref(), &visit.nonce)
                .await
                .map_err(|error| self.failed(error))?,
        };
        Ok(Link {
            issuer: self.issuer.clone(),
            signed_in_at: unix_time().as_secs(),
            profile,
            tokens: issued.tokens,
        })
    }

    /// The user's profile today. An OIDC provider has its say when its token is renewed.
    pub async fn confirm(&self, link: &Link) -> Result<Profile> {
        match &self.kind {
            Kind::GitHub(github) => github.profile(&link.tokens.access).await,
            Kind::Oidc(_) => Ok(link.profile.clone()),
        }
    }

    /// Whether waiting for the token to expire would mean never asking about the user again.
    pub fn is_never_due(&self, link: &Link) -> bool {
        matches!(self.kind, Kind::Oidc(_)) && link.tokens.renew_at.is_none()
    }

    /// Whether a sign-in that has no refresh token is over.
    pub fn has_lapsed(&self, link: &Link) -> bool {
        let age = unix_time().as_secs().saturating_sub(link.signed_in_at);
        let is_old = age > UNCONFIRMED_LIFETIME.as_secs();
        match link.tokens.are_due() {
            true => is_old || self.is_forwarded,
            false => is_old && self.is_never_due(link),
        }
    }

    pub async fn renew(&self, tokens: &Tokens) -> Result<Tokens> {
        let refresh_token = tokens.refresh.as_deref().unwrap_or_default();
        let renewed = self.endpoints().await?.token.refresh(refresh_token).await;
        renewed.map_err(|error| self.refused(error))
    }

    fn refused(&self, error: TokenError) -> Refusal {
        if !error.is_final() {
            return self.failed(error.into());
        }
        let host = self.host();
        Refusal::denied(format!(
            "{host} no longer accepts this sign-in. Sign in again."
        ))
    }

    fn failed(&self, error: anyhow::Error) -> Refusal {
        error.context(format!("provider `{}`", self.name)).into()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn a_sign_in_that_cannot_be_confirmed_lapses_even_if_its_token_has_no_expiry() {
        let (now, limit) = (unix_time().as_secs(), UNCONFIRMED_LIFETIME.as_secs());
        for (kind, renew_at, age, has_lapsed) in [
            ("oidc", None, limit - 600, false),
            ("oidc", None, limit + 1, true),
            ("oidc", Some(now), limit - 600, false),
            ("oidc", Some(now), limit + 1, true),
            ("oidc", Some(now + 600), limit + 1, false),
            ("github", None, limit + 1, false),
        ] {
            let settings = json!({ "name": "p", "type": kind, "clientId": "c", "issuer": "i" });
            let provider = Provider::new(&from_value(settings).unwrap(), &Config::default(), "o");
            let link = json!({
                "issuer": "i", "signed_in_at": now - age, "profile": { "id": "u", "subject": "u" },
                "tokens": { "access": "a", "renew_at": renew_at },
            });
            let found = provider.unwrap().has_lapsed(&from_value(link).unwrap());
            assert_eq!(found, has_lapsed, "{kind} {renew_at:?} {age}");
        }
    }
}
