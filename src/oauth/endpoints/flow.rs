//! A sign-in in progress. It travels sealed with the browser, so any replica can continue it and a
//! stranger who starts one leaves nothing in the store.

use std::time::Duration;

use anyhow::Context;
use http::header::{COOKIE, SET_COOKIE};
use http::{HeaderMap, HeaderValue};
use serde::{Deserialize, Serialize};
use url::Url;

use super::reply::{self, Reply};
use crate::github::unix_time;
use crate::oauth::AuthServer;
use crate::oauth::error::{Refusal, Result};
use crate::oauth::providers::{Provider, Visit};
use crate::oauth::resource::Resource;
use crate::secret::random_hex;

/// For the consent page, and again for each provider.
pub const STEP_LIFETIME: Duration = Duration::from_secs(600);

/// An authorization request that has passed every check.
#[derive(Serialize, Deserialize)]
pub struct Asked {
    /// The digest of the client's ID.
    pub client: String,
    pub redirect_uri: String,
    pub state: Option<String>,
    pub challenge: String,
    pub resource: Resource,
    pub scope: String,
}

/// What the browser keeps while it is at a provider.
#[derive(Serialize, Deserialize)]
pub struct Away {
    pub asked: Asked,
    pub visit: Visit,
}

pub fn lost() -> Refusal {
    Refusal::request(
        "This sign-in has expired, or was started in another browser. \
         Start again from your application, with cookies allowed for this site.",
    )
}

impl AuthServer {
    pub(super) fn pack(&self, place: &str, value: &impl Serialize) -> Result<String> {
        let deadline = (unix_time() + STEP_LIFETIME).as_secs();
        let place = format!("{} {place}", self.issuer);
        Ok(self.sealer.seal(&place, &(deadline, value))?)
    }

    pub(super) fn unpack<T>(&self, place: &str, sealed: &str) -> Result<T>
    where
        T: serde::de::DeserializeOwned,
    {
        let place = format!("{} {place}", self.issuer);
        match self.sealer.open::<(u64, T)>(&place, sealed) {
            Some((deadline, value)) if unix_time().as_secs() < deadline => Ok(value),
            _ => Err(lost()),
        }
    }

    fn is_https(&self) -> bool {
        self.issuer.starts_with("https:")
    }

    /// `__Host-` keeps a sibling domain from planting the cookie.
    fn cookie_name(&self, name: &str) -> String {
        let prefix = if self.is_https() { "__Host-" } else { "" };
        format!("{prefix}mcp-gateway-{name}")
    }

    pub(super) fn cookie<'a>(&self, headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
        let start = format!("{}=", self.cookie_name(name));
        let lines = headers.get_all(COOKIE).iter();
        lines
            .flat_map(|line| line.as_bytes().split(|byte| *byte == b';'))
            .find_map(|pair| str::from_utf8(pair).ok()?.trim().strip_prefix(&start))
    }

    /// An empty value removes the cookie.
    pub(super) fn set_cookie(&self, reply: &mut Reply, name: &str, value: &str) -> Result<()> {
        let name = self.cookie_name(name);
        let life = STEP_LIFETIME.as_secs() * u64::from(!value.is_empty());
        let secure = if self.is_https() { "; Secure" } else { "" };
        let cookie =
            format!("{name}={value}; Max-Age={life}; Path=/; HttpOnly; SameSite=Lax{secure}");
        let cookie = HeaderValue::try_from(cookie).context("cannot set a cookie")?;
        reply.headers_mut().append(SET_COOKIE, cookie);
        Ok(())
    }

    /// `state` names the cookie, so that sign-ins in several tabs do not disturb each other.
    pub(super) async fn send_to(
        &self,
        provider: &Provider,
        state: &str,
        asked: Asked,
    ) -> Result<Reply> {
        let visit = Visit {
            verifier: random_hex(32),
            nonce: random_hex(16),
        };
        let mut reply = reply::redirect(&provider.authorization_url(state, &visit).await?)?;
        let place = format!("provider {} {state}", provider.name);
        let away = self.pack(&place, &Away { asked, visit })?;
        self.set_cookie(&mut reply, state, &away)?;
        Ok(reply)
    }

    /// The other half of `send_to`: only the browser that consented has the cookie.
    pub(super) fn back_from(
        &self,
        provider: &Provider,
        state: &str,
        headers: &HeaderMap,
    ) -> Result<Away> {
        let sealed = self.cookie(headers, state).ok_or_else(lost)?;
        self.unpack(&format!("provider {} {state}", provider.name), sealed)
    }

    /// The client's redirect URI with `outcome`, its `state` and, by RFC 9207, our name.
    pub(super) fn way_back(&self, asked: &Asked, outcome: (&str, &str)) -> Result<Url> {
        let mut url = Url::parse(&asked.redirect_uri).context("a checked redirect URI")?;
        url.query_pairs_mut()
            .append_pair(outcome.0, outcome.1)
            .extend_pairs(asked.state.as_ref().map(|state| ("state", state)))
            .append_pair("iss", &self.issuer);
        Ok(url)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    #[tokio::test]
    async fn what_the_browser_holds_is_void_after_its_deadline() {
        let mut config = Config::default();
        config.gateway.auth_server = Some(Default::default());
        let server = AuthServer::open(&config, "origin", true).await;
        let server = server.unwrap().unwrap();
        let now = unix_time().as_secs();
        for (deadline, expected) in [(now + 600, Some(7)), (now, None)] {
            let sealed = server.sealer.seal("origin step", &(deadline, 7)).unwrap();
            assert_eq!(server.unpack("step", &sealed).ok(), expected);
        }
    }
}
