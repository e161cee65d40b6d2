//! The gateway's own OAuth 2.1 authorization server. People sign in at the configured providers,
//! whose tokens stay here; their clients get tokens that only this gateway accepts.
//!
//! Nothing is stored for someone whom no provider has vouched for: a client's ID holds its
//! registration, and a sign-in in progress travels sealed in the browser.

mod access_token;
mod accounts;
mod clients;
mod codes;
mod credential;
mod endpoints;
mod error;
mod exemption;
mod grants;
mod keys;
mod providers;
mod rate;
mod records;
mod resource;
mod seal;
mod store;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use self::accounts::Accounts;
use self::clients::Clients;
use self::exemption::Exemptions;
use self::grants::Grants;
use self::keys::SigningKeys;
use self::providers::Provider;
use self::rate::Limiter;
use self::records::Records;
use self::resource::Resources;
use self::seal::Sealer;
use crate::config::{Config, StoreLocation};

const REQUESTS_PER_ADDRESS_A_MINUTE: u32 = 600;
const SIGN_INS_PER_USER_A_MINUTE: u32 = 30;

pub struct AuthServer {
    /// The gateway's origin, with no trailing slash.
    issuer: String,
    keys: SigningKeys,
    /// For what travels in the browser.
    sealer: Sealer,
    resources: Resources,
    clients: Clients,
    providers: Arc<[Provider]>,
    records: Arc<Records>,
    grants: Grants,
    accounts: Arc<Accounts>,
    requests: Limiter,
    exemptions: Exemptions,
    sign_ins: Limiter,
}

impl AuthServer {
    /// `None` without `gateway.authServer`. `issuer` is the gateway's origin.
    pub async fn open(
        config: &Config,
        issuer: &str,
        on_loopback: bool,
    ) -> Result<Option<Arc<Self>>> {
        let Some(settings) = &config.gateway.auth_server else {
            return Ok(None);
        };
        ensure!(
            on_loopback
                || (config.gateway.public_url.is_some() && !settings.signing_keys.is_empty()),
            "off loopback, gateway.authServer needs `gateway.publicUrl` and a `signingKey`; set both, or listen on 127.0.0.1"
        );
        let keys = SigningKeys::new(&settings.signing_keys)?;
        let store = store::open(&settings.store)
            .await
            .context("gateway.authServer.store")?;
        let mut records = Records::new(store, Sealer::new(keys.secrets()?));
        if settings.signing_keys.is_empty() {
            log::warn!(
                "gateway.authServer has no `signingKey`, so a temporary one is used: a restart signs everyone out"
            );
        } else {
            let inheriting = records.inherit_keys().await;
            inheriting.context("gateway.authServer.store")?;
            if matches!(settings.store, StoreLocation::Memory) {
                log::warn!("gateway.authServer has no `store`: a restart signs everyone out");
            }
        }
        let records = Arc::new(records);
        let providers = settings.providers.iter();
        let providers = providers
            .map(|provider| Provider::new(provider, config, issuer))
            .collect::<Result<Arc<[_]>>>()?;
        let grace = Duration::from_secs(settings.refresh_grace_seconds);
        Ok(Some(Arc::new(Self {
            issuer: issuer.to_owned(),
            sealer: Sealer::new(keys.secrets()?),
            keys,
            resources: Resources::new(issuer, config.servers.keys().cloned().collect()),
            clients: Clients::new(&settings.private_client_hosts),
            grants: Grants::new(records.clone(), grace),
            accounts: Arc::new(Accounts::new(records.clone(), providers.clone())),
            exemptions: Exemptions::new(records.clone()),
            providers,
            records,
            requests: Limiter::new(REQUESTS_PER_ADDRESS_A_MINUTE),
            sign_ins: Limiter::new(SIGN_INS_PER_USER_A_MINUTE),
        })))
    }
}
