//! Getting a server's credential from a provider, usually in exchange for the job's OIDC token.
//!
//! A provider is one file here, whose type is its settings, and one line in [`provider`]. Its keys are
//! defined in `schemas/extensions.patch.json`.

mod aws;
mod azure;
mod discovery;
mod google;
mod oauth;

use std::sync::Arc;

use anyhow::{Result, anyhow, bail};
use futures_util::future::BoxFuture;
use http::HeaderValue;
use serde::de::DeserializeOwned;
use url::Url;

use super::attempts::{Attempts, Unobtained, retrying};
use super::cache::{Cache, Source};
use super::token::Token;
use super::{ActionsOidc, Credential, jwt};
use crate::config::{ExchangeConfig, HttpConfig};
use crate::net::one_shot::OneShot;
use crate::net::retry::{Failure, Outlook};
use crate::oidc::{ClientAuth, Service, request_token};
use crate::secret::Secret;

const JWT_ASSERTION: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const TOKEN_EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
const JWT_TOKEN_TYPE: &str = "urn:ietf:params:oauth:token-type:jwt";
const ACCESS_TOKEN_TYPE: &str = "urn:ietf:params:oauth:token-type:access_token";

trait Provider: Send + Sync {
    /// One attempt. A failure that may pass is tried again from the start.
    fn obtain<'call>(
        &'call self,
        exchange: &'call Exchange,
    ) -> BoxFuture<'call, Result<Token, Failure>>;

    /// What to check when the server refuses what this gave.
    fn advice(&self) -> &'static str;

    /// Has the next attempt read again any metadata that the provider relies on.
    fn doubt_metadata(&self) {}
}

fn provider(config: &ExchangeConfig) -> Result<Box<dyn Provider>> {
    fn read<Settings: Provider + DeserializeOwned + 'static>(
        config: &ExchangeConfig,
    ) -> Result<Box<dyn Provider>> {
        let unreadable = || anyhow!("`auth` passed its schema but cannot be read; this is a bug");
        Ok(Box::new(
            config.settings::<Settings>().ok_or_else(unreadable)?,
        ))
    }
    match config.provider.as_deref() {
        Some("oauth") | None => read::<oauth::OAuth>(config),
        Some("azure") => read::<azure::Azure>(config),
        Some("aws") => read::<aws::Aws>(config),
        Some("google") => read::<google::Google>(config),
        Some(other) => bail!("there is no provider `{other}`"),
    }
}

/// The credential of the server `name`. `job` is `None` where no OIDC token is needed.
pub fn exchanged(
    name: &str,
    server: &HttpConfig,
    config: &ExchangeConfig,
    job: Option<Arc<ActionsOidc>>,
) -> Result<Arc<dyn Credential>> {
    Ok(Cache::new(Exchange {
        provider: provider(config)?,
        name: name.into(),
        server: server.clone(),
        config: config.clone(),
        job,
        attempts: Attempts::new("exchange"),
    }))
}

/// One server's exchange, and what every provider needs for it.
struct Exchange {
    provider: Box<dyn Provider>,
    name: String,
    server: HttpConfig,
    config: ExchangeConfig,
    job: Option<Arc<ActionsOidc>>,
    attempts: Attempts,
}

impl Exchange {
    /// A new one, for the configured audience or else the provider's `usual` one.
    async fn job_token(&self, usual: &str) -> Result<Secret, Failure> {
        let job = self
            .job
            .as_ref()
            .ok_or_else(|| Failure::lasting("the job has no OIDC token"))?;
        let audience = self.config.audience.as_deref().unwrap_or(usual);
        job.offer(&self.name, audience).await
    }

    /// The provider's token endpoint: the configured one, or else its `usual` one.
    fn token_service(&self, name: &str, usual: &str) -> Result<Service, Failure> {
        let url = self
            .config
            .token_url
            .clone()
            .map_or_else(|| Url::parse(usual), Ok);
        let url =
            url.map_err(|error| Failure::lasting(format!("{name} has no valid URL: {error}")))?;
        Ok(self.cloud_service(name, url))
    }

    /// The server's own CA cannot vouch for a cloud, only for what `tokenUrl` puts in its place.
    fn cloud_service(&self, name: &str, url: Url) -> Service {
        match (self.config.token_url.as_ref()).is_some_and(|it| it.origin() == url.origin()) {
            true => self.service(name, url),
            false => Service::new(name, url, self.attempts.call()),
        }
    }

    fn service(&self, name: &str, url: Url) -> Service {
        Service::new(name, url, self.call())
    }

    fn call(&self) -> OneShot {
        OneShot {
            extra_roots: self.server.ca_cert_file.clone(),
            ..self.attempts.call()
        }
    }

    fn offered(&self) -> Option<String> {
        Some(jwt::describe(
            self.job.as_ref()?.offered_claims().get(&self.name)?,
        ))
    }
}

impl Source for Exchange {
    fn fetch(&self) -> BoxFuture<'_, Result<Token, Unobtained>> {
        Box::pin(async {
            let wanted = format!("a credential for server `{}`", self.name);
            let obtained =
                retrying(&wanted, || self.attempts.once(self.provider.obtain(self))).await;
            obtained.map_err(|error| {
                match self.offered().filter(|_| error.outlook == Outlook::Lasting) {
                    Some(offered) => error.with_note(&format!(
                        "{offered}; the provider's trust policy must admit these"
                    )),
                    None => error,
                }
            })
        })
    }

    fn note_refusal(&self) {
        self.provider.doubt_metadata();
    }

    fn explain(&self, _: &HeaderValue) -> String {
        let offered = self.offered().map(|offered| format!("; {offered}"));
        format!(
            "the server refused the credential that its provider issued; check {}{}",
            self.provider.advice(),
            offered.unwrap_or_default()
        )
    }
}

/// As [`request_token`], and reads the token.
async fn access_token(
    service: &Service,
    client_id: Option<&str>,
    auth: &ClientAuth,
    fields: &[(&str, &str)],
) -> Result<Token, Failure> {
    let reply = request_token(service, client_id, auth, fields).await?;
    Token::of_reply(&service.json_of(&reply)?).map_err(|error| service.unusable(&error))
}
