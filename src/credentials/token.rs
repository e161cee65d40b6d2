//! One token, how it goes on a request, and how long it may be used.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use http::header::AUTHORIZATION;
use http::{HeaderValue, Request};
use serde_json::Value;
use tokio::time::Instant;
use url::Url;

use super::jwt;
use crate::oidc;
use crate::rpc::Frame;
use crate::secret::{self, Secret};

/// A token is renewed this long before it expires.
const RENEWAL_MARGIN: Duration = Duration::from_secs(60);
/// Renewal in the background is never more frequent than this.
const SHORTEST_RENEWAL_INTERVAL: Duration = Duration::from_millis(500);
/// A token is not sent in its last seconds: it could expire on the way.
const TRANSIT_MARGIN: Duration = Duration::from_secs(10);
/// For a token that does not say how long it lives.
const ASSUMED_LIFETIME: Duration = Duration::from_secs(300);
/// A token that claims to live longer is treated as living this long.
const LONGEST_LIFETIME: Duration = Duration::from_secs(24 * 3600);

/// Keys that sign each request, and are not sent themselves.
pub trait Signer: Send + Sync {
    fn sign(&self, request: &mut Request<Frame>, url: &Url) -> Result<()>;
}

pub struct Token {
    /// The value of `Authorization`, unless there is a signer. Then it only names the token.
    pub header: HeaderValue,
    signer: Option<Box<dyn Signer>>,
    /// What no log and no client may see.
    pub secrets: Vec<Secret>,
    /// `None` if it may be good for longer than it is used.
    pub valid_for: Option<Duration>,
    pub renew_at: Instant,
    usable_until: Instant,
    /// The monotonic clock stands still while a machine is suspended.
    usable_until_by_calendar: SystemTime,
}

impl Token {
    pub fn of_jwt(text: &str) -> Result<Self> {
        Self::bearer(text, lifetime_of_jwt(text)?)
    }

    /// From a token endpoint's reply (RFC 6749 §5.1).
    pub fn of_reply(reply: &Value) -> Result<Self> {
        let token = oidc::text(reply, "access_token")?;
        let kind = reply["token_type"].as_str();
        let is_bearer = kind.is_none_or(|kind| kind.eq_ignore_ascii_case("bearer"));
        ensure!(is_bearer, "its `token_type` is not Bearer");
        let lifetime = match oidc::expires_in(reply) {
            Some(seconds) => Duration::from_secs(seconds as u64),
            None if jwt::payload(token).is_some_and(|claims| claims["exp"].is_number()) => {
                lifetime_of_jwt(token)?
            }
            None => return Self::new(&format!("Bearer {token}"), &[token], None),
        };
        Self::bearer(token, lifetime)
    }

    pub fn bearer(text: &str, lifetime: Duration) -> Result<Self> {
        Self::new(&format!("Bearer {text}"), &[text], Some(lifetime))
    }

    pub fn signing(
        name: &str,
        secrets: &[&str],
        signer: impl Signer + 'static,
        lifetime: Duration,
    ) -> Result<Self> {
        Ok(Self {
            signer: Some(Box::new(signer)),
            ..Self::new(name, secrets, Some(lifetime))?
        })
    }

    fn new(header: &str, secrets: &[&str], stated: Option<Duration>) -> Result<Self> {
        let valid_for = stated.filter(|stated| *stated < LONGEST_LIFETIME);
        secrets
            .iter()
            .for_each(|it| secret::hide_token(it, valid_for));
        let lifetime = stated.unwrap_or(ASSUMED_LIFETIME);
        ensure!(
            !lifetime.is_zero(),
            "its token has expired already; check this machine's clock"
        );
        let lifetime = lifetime.min(LONGEST_LIFETIME);
        let mut header =
            HeaderValue::try_from(header).context("its token cannot be sent in a header")?;
        header.set_sensitive(true);
        let (now, usable_for) = (Instant::now(), lifetime - TRANSIT_MARGIN.min(lifetime / 4));
        Ok(Self {
            header,
            signer: None,
            secrets: secrets.iter().copied().map(Secret::new).collect(),
            valid_for,
            renew_at: now + renewal_delay(lifetime),
            usable_until: now + usable_for,
            usable_until_by_calendar: SystemTime::now() + usable_for,
        })
    }

    pub fn is_usable(&self) -> bool {
        Instant::now() < self.usable_until && SystemTime::now() < self.usable_until_by_calendar
    }

    pub fn put_on(&self, request: &mut Request<Frame>, url: &Url) -> Result<()> {
        match &self.signer {
            Some(signer) => signer.sign(request, url)?,
            None => drop(
                request
                    .headers_mut()
                    .insert(AUTHORIZATION, self.header.clone()),
            ),
        }
        Ok(())
    }
}

/// The token itself, from the `header` of one that has no signer.
pub fn text_in(header: &HeaderValue) -> &str {
    let value = header.to_str().unwrap_or_default();
    value.strip_prefix("Bearer ").unwrap_or_default()
}

pub fn lifetime_of_jwt(text: &str) -> Result<Duration> {
    let claims = jwt::payload(text).context("its token is not a JWT")?;
    lifetime(&claims, SystemTime::now())
}

/// The time until an RFC 3339 `expiry`. A slow clock here must not stretch it past what was `asked` for.
pub fn lifetime_until(expiry: &str, asked: Duration) -> Result<Duration> {
    let expiry = humantime::parse_rfc3339(expiry).context("its token's expiry is not a time")?;
    Ok(expiry
        .duration_since(SystemTime::now())
        .unwrap_or_default()
        .min(asked))
}

fn lifetime(claims: &Value, now: SystemTime) -> Result<Duration> {
    let expires = claims["exp"]
        .as_f64()
        .context("its token has no `exp` claim")?;
    let now = now
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default()
        .as_secs_f64();
    // A slow clock here must not stretch the token's life.
    let left = expires - claims["iat"].as_f64().map_or(now, |issued| issued.max(now));
    ensure!(
        left > 0.0,
        "its token expired {:.0} s ago; check this machine's clock",
        left.abs()
    );
    Ok(Duration::from_secs_f64(
        left.min(LONGEST_LIFETIME.as_secs_f64()),
    ))
}

/// A token serves for at least half its life.
fn renewal_delay(lifetime: Duration) -> Duration {
    let early = lifetime.saturating_sub(RENEWAL_MARGIN);
    early.max(lifetime / 2).max(SHORTEST_RENEWAL_INTERVAL)
}

#[cfg(test)]
mod tests {
    use base64::Engine;
    use base64::engine::general_purpose::URL_SAFE_NO_PAD;
    use serde_json::json;

    use super::*;

    fn seconds_left(claims: Value) -> Result<u64> {
        Ok(lifetime(&claims, UNIX_EPOCH + Duration::from_secs(1000))?.as_secs())
    }

    #[test]
    fn renewal_is_a_minute_early_but_never_before_half_life() {
        for (lifetime, delay) in [
            (300_000, 240_000),
            (121_000, 61_000),
            (62_000, 31_000),
            (60_000, 30_000),
            (4000, 2000),
            (10, 500),
        ] {
            assert_eq!(
                renewal_delay(Duration::from_millis(lifetime)).as_millis(),
                delay
            );
        }
    }

    #[test]
    fn a_wrong_clock_never_lengthens_a_lifetime() {
        assert_eq!(seconds_left(json!({"iat": 900, "exp": 1200})).unwrap(), 200);
        assert_eq!(
            seconds_left(json!({"iat": 5000, "exp": 5300})).unwrap(),
            300
        );
        assert_eq!(seconds_left(json!({"exp": 1e300})).unwrap(), 24 * 3600);
    }

    #[test]
    fn a_token_with_no_future_expiry_is_refused() {
        for claims in [
            json!({"exp": 1000}),
            json!({"exp": -1}),
            json!({"exp": "2000"}),
            json!([]),
        ] {
            assert!(seconds_left(claims.clone()).is_err(), "{claims}");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_token_is_not_used_in_its_last_seconds() {
        let expires = jsonwebtoken::get_current_timestamp() + 300;
        let payload = URL_SAFE_NO_PAD.encode(json!({"exp": expires}).to_string());
        let token = Token::of_jwt(&format!("e30.{payload}.c2ln")).unwrap();
        tokio::time::advance(Duration::from_secs(280)).await;
        assert!(token.is_usable());
        tokio::time::advance(Duration::from_secs(11)).await;
        assert!(!token.is_usable());
    }
}
