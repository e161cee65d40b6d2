//! A sign-in in progress. It travels sealed with the browser, so any replica can continue it and a
//! stranger who starts one leaves nothing in the store.

use std::time::Duration;

use anyhow::Context;
use http::header::{COOKIE, SET_COOKIE};
use http::{HeaderMap, HeaderValue};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use url::Url;

use super::reply::{self, Reply};
use crate::oauth::AuthServer;
use crate::oauth::error::{Refusal, Result};
use crate::oauth::providers::{Provider, Visit};
use crate::oauth::resource::Resource;
use crate::oidc::unix_time;
use crate::secret::random_hex;

/// For the consent page, and again for each provider.
pub const STEP_LIFETIME: Duration = Duration::from_secs(600);
/// For all of a browser's unfinished sign-ins. nginx takes 8 KiB of cookies, and the site may have others.
const MAX_COOKIE_BYTES: usize = 4096;
/// Each lengthens the reply's headers, which a proxy limits too.
const MAX_COOKIES_REMOVED: usize = 16;
const STATE_BYTES: usize = 16;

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

/// Names one visit to a provider, and its cookie.
pub fn new_state() -> String {
    random_hex(STATE_BYTES)
}

fn away_place(provider: &Provider, state: &str) -> String {
    format!("provider {} {state}", provider.name)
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
        T: DeserializeOwned,
    {
        match self.open_packed(place, sealed) {
            Some((deadline, value)) if unix_time().as_secs() < deadline => Ok(value),
            _ => Err(lost()),
        }
    }

    /// With its deadline, in seconds since the epoch.
    fn open_packed<T: DeserializeOwned>(&self, place: &str, sealed: &str) -> Option<(u64, T)> {
        self.sealer
            .open(&format!("{} {place}", self.issuer), sealed)
    }

    fn is_https(&self) -> bool {
        self.issuer.starts_with("https:")
    }

    /// `__Host-` keeps a sibling domain from planting the cookie.
    fn cookie_name(&self, name: &str) -> String {
        let prefix = if self.is_https() { "__Host-" } else { "" };
        format!("{prefix}mcp-gateway-{name}")
    }

    /// Ours, by the names that `set_cookie` takes.
    fn cookies<'a>(
        &self,
        headers: &'a HeaderMap,
    ) -> impl Iterator<Item = (&'a str, &'a str)> + use<'a> {
        let (start, lines) = (self.cookie_name(""), headers.get_all(COOKIE).iter());
        lines
            .flat_map(|line| line.as_bytes().split(|byte| *byte == b';'))
            .filter_map(move |pair| {
                str::from_utf8(pair)
                    .ok()?
                    .trim()
                    .strip_prefix(&start)?
                    .split_once('=')
            })
    }

    pub(super) fn cookie<'a>(&self, headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
        self.cookies(headers)
            .find_map(|(each, value)| (each == name).then_some(value))
    }

    /// Removes the oldest unfinished sign-ins, to leave room for a new cookie of this many `bytes`.
    fn make_room(&self, reply: &mut Reply, headers: &HeaderMap, mut bytes: usize) -> Result<()> {
        let deadline = |(state, sealed): &(&str, &str)| {
            let mut places = self
                .providers
                .iter()
                .map(|provider| away_place(provider, state));
            places.find_map(|place| Some(self.open_packed::<IgnoredAny>(&place, sealed)?.0))
        };
        let is_state = |name: &str| {
            name.len() == 2 * STATE_BYTES && name.bytes().all(|byte| byte.is_ascii_hexdigit())
        };
        let mut unfinished =
            Vec::from_iter(self.cookies(headers).filter(|(name, _)| is_state(name)));
        // Browsers send the older first, which settles those of the same second.
        unfinished.sort_by_cached_key(deadline);
        let excess = unfinished.iter().rev().filter(|(state, sealed)| {
            bytes += self.cookie_name(state).len() + sealed.len();
            bytes > MAX_COOKIE_BYTES
        });
        excess
            .take(MAX_COOKIES_REMOVED)
            .try_for_each(|(state, _)| self.set_cookie(reply, state, ""))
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
        headers: &HeaderMap,
    ) -> Result<Reply> {
        let visit = Visit {
            verifier: random_hex(32),
            nonce: random_hex(16),
        };
        let mut reply = reply::redirect(&provider.authorization_url(state, &visit).await?)?;
        let away = self.pack(&away_place(provider, state), &Away { asked, visit })?;
        self.make_room(
            &mut reply,
            headers,
            self.cookie_name(state).len() + away.len(),
        )?;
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
        self.unpack(&away_place(provider, state), sealed)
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
