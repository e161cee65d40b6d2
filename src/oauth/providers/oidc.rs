//! Any OpenID Connect provider: its discovery document, and what it says of a user.

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use indexmap::IndexSet;
use jsonwebtoken::Validation;
use parking_lot::Mutex;
use serde_json::Value;
use url::Url;

use super::link::{Claims, Renewal, UNVERIFIED_EMAIL};
use super::{Endpoints, Profile};
use crate::config::{ProviderConfig, claim, is_true};
use crate::net::one_shot::{self, OneShot};
use crate::oidc::{ALGORITHMS, Key, METADATA_LIFETIME, Metadata, keys_of};
use crate::oidc::{ClientAuth, Issued, TokenEndpoint, unix_time};

const OFFLINE: &str = "offline_access";
/// Claims that a provider sends only when it is asked for a scope.
const SCOPES_BY_CLAIM: [(&str, &str); 4] = [
    ("email", "email"),
    ("hd", "email"),
    ("groups", "groups"),
    ("preferred_username", "profile"),
];
/// Each user's claims are stored.
const MAX_CLAIMS_BYTES: usize = 64 << 10;

pub struct Oidc {
    settings: ProviderConfig,
    issuer: String,
    /// The claims that rules name.
    wanted: Vec<String>,
    /// Fetched on first use, so that the gateway starts while the provider is down.
    discovered: Mutex<Option<Discovered>>,
}

#[derive(Clone)]
pub(super) struct Discovered {
    pub endpoints: Arc<Endpoints>,
    metadata: Arc<Metadata>,
    at: Instant,
}

impl Oidc {
    pub fn new(settings: &ProviderConfig, issuer: &str, wanted: Vec<String>) -> Self {
        Self {
            settings: settings.clone(),
            issuer: issuer.to_owned(),
            wanted,
            discovered: Mutex::default(),
        }
    }

    /// Whether a rule depends on a claim that can change.
    pub fn has_rules(&self) -> bool {
        self.wanted.iter().any(|name| name != "sub")
    }

    pub(super) async fn discover(&self) -> Result<Discovered> {
        let known = self.discovered.lock().clone();
        if let Some(known) = known.filter(|known| known.at.elapsed() < METADATA_LIFETIME) {
            return Ok(known);
        }
        let metadata = Metadata::of_openid_provider(&self.issuer, &OneShot::for_sign_in()).await?;
        let discovered = self.read(metadata)?;
        *self.discovered.lock() = Some(discovered.clone());
        Ok(discovered)
    }

    fn read(&self, metadata: Metadata) -> Result<Discovered> {
        let auth = match self.settings.client_secret.clone() {
            None => ClientAuth::None,
            Some(secret) if metadata.takes_basic() => ClientAuth::Basic(secret),
            Some(secret) => ClientAuth::Form(secret),
        };
        let for_rules = SCOPES_BY_CLAIM
            .iter()
            .filter(|(claim, _)| self.wanted.iter().any(|name| name == claim));
        let usual = IndexSet::<_>::from_iter(
            [OFFLINE]
                .into_iter()
                .chain(for_rules.map(|(_, scope)| *scope)),
        );
        let usual = usual
            .into_iter()
            .filter(|scope| metadata.lists("scopes_supported", scope));
        let mut scopes = self
            .settings
            .scopes
            .clone()
            .unwrap_or_else(|| usual.map(String::from).collect());
        if !scopes.iter().any(|scope| scope == "openid") {
            scopes.insert(0, "openid".into());
        }
        let authorize = metadata.endpoint("authorization_endpoint")?;
        let endpoints = Endpoints {
            parameters: parameters_for(&authorize, &metadata.document, &scopes),
            authorize,
            token: TokenEndpoint {
                url: metadata.endpoint("token_endpoint")?,
                client_id: self.settings.client_id.clone(),
                auth,
            },
            scopes,
        };
        metadata.endpoint("jwks_uri")?;
        Ok(Discovered {
            endpoints: Arc::new(endpoints),
            metadata: Arc::new(metadata),
            at: Instant::now(),
        })
    }

    pub async fn first_profile(&self, issued: &Issued, nonce: &str) -> Result<Profile> {
        let token = issued.id_token.as_deref().context("it sent no ID token")?;
        let stated = self.claims_in(token).await?;
        let text = |name| {
            stated
                .get(name)
                .and_then(Value::as_str)
                .filter(|text| !text.is_empty())
        };
        ensure!(
            text("nonce") == Some(nonce),
            "its ID token has another nonce"
        );
        let subject = text("sub")
            .context("its ID token has no subject")?
            .to_owned();
        let profile = Profile {
            id: subject.clone(),
            subject,
            stated,
            confirmed_at: unix_time().as_secs(),
            ..Profile::default()
        };
        self.completed(profile, &issued.tokens.access).await
    }

    /// This cannot fail, or the new refresh token would be lost.
    pub async fn note_renewal(&self, profile: &mut Profile, id_token: Option<&str>) {
        profile.renewal = Some(Renewal::Silent);
        let Some(token) = id_token.filter(|_| self.has_rules()) else {
            return;
        };
        let stated = self
            .claims_in(token)
            .await
            .and_then(|stated| about(profile, stated));
        let stated = stated.inspect_err(|error| {
            log::warn!("sign-in: provider `{}`: {error:#}", self.settings.name)
        });
        profile.renewal = Some(stated.map_or(Renewal::Unverified, Renewal::Stated));
    }

    /// Takes in the last renewal. Asks the UserInfo endpoint if that had no ID token, or if the ID
    /// token lacks a claim that a rule names.
    pub async fn completed(&self, mut profile: Profile, access_token: &str) -> Result<Profile> {
        let was_silent = profile.renewal == Some(Renewal::Silent);
        match profile.renewal.take() {
            Some(Renewal::Stated(stated)) => {
                (profile.stated, profile.confirmed_at) = (stated, unix_time().as_secs())
            }
            Some(Renewal::Unverified) => {
                bail!("the ID token of its last renewal could not be verified")
            }
            Some(Renewal::Silent) | None => {}
        }
        let has_answered = !std::mem::take(&mut profile.user_info).is_empty();
        let lacks = |name: &String| claim(&profile.stated, name).is_none();
        if !self.has_rules() || !(was_silent || self.wanted.iter().any(lacks)) {
            return Ok(profile);
        }
        if let Some(answer) = self.user_info(access_token, has_answered).await? {
            profile.user_info = about(&profile, answer)?;
        }
        // A claim that the user loses is simply absent, so an old ID token must not stand in for it.
        if was_silent {
            profile
                .stated
                .retain(|name, _| !profile.user_info.contains_key(name));
        }
        Ok(profile)
    }

    /// `None` if there is no such endpoint for us: Entra's takes only a token for Microsoft Graph.
    /// The refusal of one that `has_answered` before is an outage.
    async fn user_info(&self, access_token: &str, has_answered: bool) -> Result<Option<Claims>> {
        let Ok(url) = self
            .discover()
            .await?
            .metadata
            .endpoint("userinfo_endpoint")
        else {
            return Ok(None);
        };
        let request = http::Request::get(url.as_str())
            .header("authorization", format!("Bearer {access_token}"));
        let (status, reply) = one_shot::json(request.body(String::new())?).await?;
        if status.is_success() && reply.is_object() {
            return kept(reply).map(Some);
        }
        ensure!(
            !has_answered && !status.is_server_error() && status != 429,
            "its UserInfo endpoint answered {status}, and no claims"
        );
        Ok(None)
    }

    /// Whether a rule depends on a claim that only the last ID token gave.
    pub fn relies_on_id_token(&self, profile: &Profile) -> bool {
        let is_only_stated = |name: &String| {
            claim(&profile.stated, name).is_some() && claim(&profile.user_info, name).is_none()
        };
        self.has_rules() && self.wanted.iter().any(is_only_stated)
    }

    /// OpenID Connect Core §3.1.3.7. This is rare enough for the keys to be fetched each time.
    async fn claims_in(&self, id_token: &str) -> Result<Claims> {
        let keys = keys_of(&self.discover().await?.metadata, &OneShot::for_sign_in()).await?;
        let claims = self.verify(id_token, &keys).context("its ID token")?;
        ensure!(
            claims["azp"].is_null() || claims["azp"] == self.settings.client_id,
            "its ID token is for another client"
        );
        kept(claims)
    }

    fn verify(&self, token: &str, keys: &[Key]) -> Result<Value> {
        let header = jsonwebtoken::decode_header(token)?;
        ensure!(
            ALGORITHMS.contains(&header.alg),
            "{:?} is not accepted",
            header.alg
        );
        let mut rules = Validation::new(header.alg);
        rules.set_issuer(&[&self.issuer]);
        rules.set_audience(&[&self.settings.client_id]);
        rules.set_required_spec_claims(&["iss", "aud", "exp"]);
        let outcomes = (keys.iter())
            .filter(|key| key.suits(header.kid.as_deref(), header.alg))
            .map(|key| jsonwebtoken::decode(token, &key.public, &rules));
        let best = outcomes.reduce(Result::or);
        Ok(best.context("no published key signed it")??.claims)
    }
}

/// What makes this provider give a refresh token.
fn parameters_for(
    authorize: &Url,
    document: &Value,
    scopes: &[String],
) -> Vec<(&'static str, &'static str)> {
    let host = authorize.host_str().unwrap_or_default();
    let is_microsofts = [
        ".microsoftonline.",
        ".ciamlogin.com",
        ".b2clogin.com",
        ".chinacloudapi.cn",
        "login.windows.net",
    ];
    let is_entra = document.get("cloud_instance_name").is_some()
        || is_microsofts.iter().any(|part| host.contains(part));
    match host {
        // Without the prompt, only a user's first sign-in would get one.
        "accounts.google.com" => vec![("access_type", "offline"), ("prompt", "consent")],
        // The prompt stops every user whose tenant leaves consent to its administrators.
        _ if is_entra => vec![],
        // OpenID Connect Core §11: without it, `offline_access` is ignored.
        _ if scopes.iter().any(|scope| scope == OFFLINE) => vec![("prompt", "consent")],
        _ => vec![],
    }
}

/// Sets aside an address that the provider does not vouch for. Entra does so by `xms_edov`.
fn kept(claims: Value) -> Result<Claims> {
    ensure!(
        claims.to_string().len() <= MAX_CLAIMS_BYTES,
        "a user's claims are larger than {MAX_CLAIMS_BYTES} bytes"
    );
    let is_verified = is_true(&claims["email_verified"]) || is_true(&claims["xms_edov"]);
    let mut claims: Claims = serde_json::from_value(claims)?;
    if !is_verified && let Some(address) = claims.remove("email") {
        claims.insert(UNVERIFIED_EMAIL.into(), address);
    }
    Ok(claims)
}

fn about(profile: &Profile, claims: Claims) -> Result<Claims> {
    ensure!(
        claims.get("sub").is_some_and(|sub| *sub == profile.id),
        "it answered about another user"
    );
    Ok(claims)
}
