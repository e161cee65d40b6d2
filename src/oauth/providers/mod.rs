//! Where users sign in. To each provider, the gateway is one OAuth client.

mod github;
mod link;
mod oidc;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use http::StatusCode;
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use url::Url;

use self::github::GitHub;
pub use self::link::{Link, Profile, USER_PREFIX};
use self::oidc::Oidc;
use super::access::Access;
use super::accounts::Account;
use super::error::{Refusal, Result};
use super::seal::digest;
use crate::audit::metrics::count_token_fetch;
use crate::config::{self, Config, Pattern, ProviderConfig, ProviderKind};
use crate::oidc::{Declined, Issued, TokenEndpoint, unix_time};

/// How long a sign-in lasts when its provider cannot be asked about the user again.
const UNCONFIRMED_LIFETIME: Duration = Duration::from_secs(12 * 3600);
/// Besides RFC 6749's own: OpenID Connect's, Auth0's, Google's, Keycloak's for withdrawn consent, and Dex's.
const REFUSED_RENEWAL: &str = "interaction_required login_required consent_required account_selection_required \
    access_denied mfa_required admin_policy_enforced invalid_scope invalid_request";
const MAX_QUOTED_CHARS: usize = 200;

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
    /// What else this provider's sign-in page needs.
    parameters: Vec<(&'static str, &'static str)>,
}

pub struct Provider {
    pub name: String,
    /// Whether a server is sent its tokens.
    is_forwarded: bool,
    issuer: String,
    callback: String,
    claims: IndexMap<String, Pattern>,
    parameters: IndexMap<String, String>,
    kind: Kind,
}

enum Kind {
    GitHub(Box<GitHub>),
    Oidc(Box<Oidc>),
}

impl Provider {
    pub fn new(
        settings: &ProviderConfig,
        config: &Config,
        access: &Access,
        origin: &str,
    ) -> anyhow::Result<Self> {
        let name = &settings.name;
        let (issuer, kind) = match &settings.kind {
            ProviderKind::Oidc { issuer } => {
                let wanted = settings.claims.keys().chain(access.claim_names());
                let oidc = Oidc::new(settings, issuer, wanted.cloned().collect());
                (issuer.clone(), Kind::Oidc(oidc.into()))
            }
            ProviderKind::Github { host, allowed_orgs } => {
                let github = GitHub::new(
                    settings,
                    host.as_deref(),
                    allowed_orgs,
                    access.teams_at(name),
                )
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
            claims: settings.claims.clone(),
            parameters: settings.authorization_params.clone(),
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

    /// What it will be asked for. `None` while that cannot be found out.
    pub async fn scopes(&self) -> Option<Vec<String>> {
        Some(self.endpoints().await.ok()?.scopes.clone())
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
        }
        let mut further = IndexMap::<_, _>::from_iter(endpoints.parameters.iter().copied());
        further.extend(
            self.parameters
                .iter()
                .map(|(name, value)| (&**name, &**value)),
        );
        query.extend_pairs(further.into_iter().filter(|(_, value)| !value.is_empty()));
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
        let answer = self.endpoints().await?.token.ask(&fields).await;
        let issued = self.issued(answer, Declined::is_final)?;
        let profile = match &self.kind {
            Kind::GitHub(github) => github.profile(&issued.tokens.access, None).await?,
            Kind::Oidc(oidc) => oidc
                .first_profile(&issued, &visit.nonce)
                .await
                .map_err(|error| self.failed(error))?,
        };
        Ok(Link {
            issuer: self.issuer.clone(),
            signed_in_at: unix_time().as_secs(),
            profile: self.admit(profile)?,
            tokens: issued.tokens,
        })
    }

    /// The user's profile today, if they are still welcome. GitHub's last answer may stand in
    /// for `patience` after it was given.
    pub async fn confirm(&self, link: &Link, patience: Duration) -> Result<Profile> {
        let Link {
            profile, tokens, ..
        } = link;
        self.admit(match &self.kind {
            Kind::GitHub(github) => {
                github
                    .profile(&tokens.access, profile.if_confirmed_within(patience))
                    .await?
            }
            // Nothing new can be learnt with a token that may have expired.
            Kind::Oidc(_) if tokens.refresh.is_none() && tokens.are_due() => profile.clone(),
            Kind::Oidc(oidc) => self.confirm_claims(oidc, link).await?,
        })
    }

    async fn confirm_claims(&self, oidc: &Oidc, link: &Link) -> Result<Profile> {
        let completing = oidc.completed(link.profile.clone(), &link.tokens.access);
        let profile = completing.await.map_err(|error| self.failed(error))?;
        if oidc.relies_on_id_token(&profile)
            && profile.if_confirmed_within(UNCONFIRMED_LIFETIME).is_none()
        {
            let host = self.host();
            return Err(Refusal::denied(format!(
                "{host} has not confirmed your account for too long. Sign in again."
            )));
        }
        Ok(profile)
    }

    /// Whether a denial may only mean that the token has been renewed since it was read.
    pub fn denies_old_tokens(&self) -> bool {
        matches!(self.kind, Kind::GitHub(_))
    }

    /// The log gets the particulars, and the user only the claim's name.
    fn admit(&self, profile: Profile) -> Result<Profile> {
        let claims = profile.claims();
        let Some(unmet) = config::first_unmet(&self.claims, &claims) else {
            return Ok(profile);
        };
        let found = config::claim(&claims, unmet)
            .map(|value| String::from_iter(value.to_string().chars().take(MAX_QUOTED_CHARS)));
        let lacking = if unmet == "email" {
            "absent or not verified"
        } else {
            "absent"
        };
        log::warn!(
            "sign-in: provider `{}` does not admit {:?}, whose `{unmet}` is {}",
            self.name,
            profile.subject,
            found.as_deref().unwrap_or(lacking)
        );
        Err(Refusal::denied(format!(
            "This gateway does not admit your account at {}, because of its {unmet}. \
             Sign in with another account, or ask the gateway's operator.",
            self.host()
        )))
    }

    /// Whether the user's token is to be renewed at each refresh, and not only when it is due. An
    /// OIDC provider has its say only then.
    pub fn is_asked_each_time(&self, link: &Link) -> bool {
        self.is_never_due(link) || matches!(&self.kind, Kind::Oidc(oidc) if oidc.has_rules())
    }

    fn is_never_due(&self, link: &Link) -> bool {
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

    pub async fn renew(&self, link: &Link) -> Result<Link> {
        let refresh_token = link.tokens.refresh.as_deref().unwrap_or_default();
        let answer = self.endpoints().await?.token.ask_again(refresh_token).await;
        let issued = self.issued(answer, ends_the_sign_in)?;
        let mut link = Link {
            tokens: issued.tokens,
            ..link.clone()
        };
        if let Kind::Oidc(oidc) = &self.kind {
            oidc.note_renewal(&mut link.profile, issued.id_token.as_deref())
                .await;
        }
        Ok(link)
    }

    /// `is_the_users` tells the user's grant being dead from something being out of order.
    fn issued(
        &self,
        answer: anyhow::Result<Result<Issued, Declined>>,
        is_the_users: fn(&Declined) -> bool,
    ) -> Result<Issued> {
        count_token_fetch("sign-in", matches!(answer, Ok(Ok(_))));
        answer
            .map_err(|error| self.failed(error))?
            .map_err(|declined| {
                if !is_the_users(&declined) {
                    return self.failed(declined.into());
                }
                log::info!("sign-in: provider `{}`: {declined}", self.name);
                Refusal::denied(format!(
                    "{} no longer accepts this sign-in. Sign in again.",
                    self.host()
                ))
            })
    }

    fn failed(&self, error: anyhow::Error) -> Refusal {
        error.context(format!("provider `{}`", self.name)).into()
    }
}

/// A fault of the provider's, or of our own client, must not sign everyone out. Auth0 answers a wrong
/// secret with 401 `access_denied`. Google's `invalid_request` is a missing secret, and Entra's a wrong tenant.
fn ends_the_sign_in(declined: &Declined) -> bool {
    let Declined {
        status,
        code,
        description,
        ..
    } = declined;
    let is_out_of_order = status.is_server_error() || *status == StatusCode::TOO_MANY_REQUESTS;
    let blames_our_client = *status == StatusCode::UNAUTHORIZED
        || description.to_lowercase().contains("secret")
        || (code == "invalid_request" && description.starts_with("AADSTS"));
    let is_refusal = REFUSED_RENEWAL
        .split_whitespace()
        .any(|known| known == code)
        && !blames_our_client;
    !is_out_of_order && (declined.is_final() || is_refusal)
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
            let provider = Provider::new(
                &from_value(settings).unwrap(),
                &Config::default(),
                &Access::default(),
                "o",
            );
            let link = json!({
                "issuer": "i", "signed_in_at": now - age, "profile": { "id": "u", "subject": "u" },
                "tokens": { "access": "a", "renew_at": renew_at },
            });
            let found = provider.unwrap().has_lapsed(&from_value(link).unwrap());
            assert_eq!(found, has_lapsed, "{kind} {renew_at:?} {age}");
        }
    }
}
