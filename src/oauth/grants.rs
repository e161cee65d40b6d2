//! A grant is one user's consent to one client. Its refresh token rotates, and only digests are kept.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::error::{Refusal, Result};
use super::records::{Record, Records};
use super::resource::Resource;
use super::seal::{digest, mac};
use super::store::Table;
use crate::oidc::unix_time;
use crate::secret::{hex, random_hex};

const PREFIX: &str = "mcpr_";
/// The most rotations that one grace window remembers.
const MAX_RETIRED: usize = 128;
/// These are kept however old, since a slow request's window may have begun earlier than this one's.
const MIN_RETIRED: usize = 32;

#[derive(Clone, Serialize, Deserialize)]
pub struct Terms {
    /// The key of the user's account, and the caller's identity.
    pub user: String,
    /// The digest of the client's ID.
    pub client: String,
    pub resource: Resource,
    pub scope: String,
}

#[derive(Serialize, Deserialize)]
pub struct Grant {
    pub terms: Terms,
    /// The digest of the refresh token's secret.
    current: String,
    /// Oldest first.
    retired: Vec<Retired>,
}

#[derive(Serialize, Deserialize)]
struct Retired {
    digest: String,
    at_ms: u64,
    /// With the retired secret, which is not stored, this gives its successor.
    salt: String,
}

impl Record for Grant {
    const TABLE: Table = Table {
        name: "grants",
        capacity: 200_000,
    };
    const LIFETIME: Duration = Duration::from_secs(30 * 86_400);
}

pub struct RefreshToken {
    /// The same in every token of a grant. Only someone who held one can know it.
    family: String,
    secret: String,
}

impl RefreshToken {
    pub fn parse(text: &str) -> Option<Self> {
        let (family, secret) = text.strip_prefix(PREFIX)?.split_once('_')?;
        Some(Self {
            family: family.into(),
            secret: secret.into(),
        })
    }

    pub fn grant_id(&self) -> String {
        digest(&self.family)
    }
}

impl fmt::Display for RefreshToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{PREFIX}{}_{}", self.family, self.secret)
    }
}

fn successor(secret: &str, salt: &str) -> String {
    hex(mac(salt.as_bytes(), secret.as_bytes()).as_ref())
}

impl Grant {
    /// The secret to hand out for `secret`, or `None` if it was retired before `since_ms`.
    /// All who present one within the window get the same, so a grant never forks.
    fn exchange(&mut self, secret: &str, since_ms: u64, now_ms: u64) -> Option<String> {
        let presented = digest(secret);
        if presented == self.current {
            let salt = random_hex(16);
            let next = successor(secret, &salt);
            self.current = digest(&next);
            self.retired.push(Retired {
                digest: presented,
                at_ms: now_ms,
                salt,
            });
            let recent = self
                .retired
                .iter()
                .filter(|old| old.at_ms > since_ms)
                .count();
            let excess = self
                .retired
                .len()
                .saturating_sub(recent.clamp(MIN_RETIRED, MAX_RETIRED));
            self.retired.drain(..excess);
            return Some(next);
        }
        let is_recent = |old: &Retired| old.digest == presented && old.at_ms > since_ms;
        let first = self.retired.iter().position(is_recent)?;
        let later = self.retired.iter().skip(first);
        Some(later.fold(secret.to_owned(), |secret, old| {
            successor(&secret, &old.salt)
        }))
    }
}

pub struct Grants {
    records: Arc<Records>,
    grace: Duration,
}

impl Grants {
    pub fn new(records: Arc<Records>, grace: Duration) -> Self {
        Self { records, grace }
    }

    pub fn ended() -> Refusal {
        Refusal::grant("The refresh token is unknown, expired or revoked. Sign in again.")
    }

    pub async fn create(&self, terms: &Terms) -> Result<RefreshToken> {
        let token = RefreshToken {
            family: random_hex(16),
            secret: random_hex(32),
        };
        let grant = Grant {
            terms: terms.clone(),
            current: digest(&token.secret),
            retired: Vec::new(),
        };
        self.records.insert(&token.grant_id(), &grant).await?;
        Ok(token)
    }

    pub async fn terms(&self, id: &str) -> Result<Option<Terms>> {
        let grant = self.records.get::<Grant>(id).await?;
        Ok(grant.map(|grant| grant.terms))
    }

    pub async fn revoke(&self, id: &str) -> Result<()> {
        self.records.take::<Grant>(id).await?;
        Ok(())
    }

    /// `arrived` is when the request did, so that a slow provider does not use up the window.
    pub async fn rotate(&self, token: &RefreshToken, arrived: Duration) -> Result<RefreshToken> {
        let since_ms = match self.grace.is_zero() {
            true => u64::MAX,
            false => arrived.saturating_sub(self.grace).as_millis() as u64,
        };
        let rotation = |slot: &mut Option<Grant>| {
            let now_ms = unix_time().as_millis() as u64;
            match slot.as_mut()?.exchange(&token.secret, since_ms, now_ms) {
                Some(secret) => Some(Ok(secret)),
                // RFC 9700 §4.14.2: either holder may be the thief, so both lose the grant.
                None => Some(Err(slot.take()?.terms.user)),
            }
        };
        match self.records.update(&token.grant_id(), rotation).await? {
            Some(Ok(secret)) => Ok(RefreshToken {
                family: token.family.clone(),
                secret,
            }),
            Some(Err(user)) => {
                log::warn!(
                    "sign-in: a refresh token of {user} was reused, so its grant is revoked"
                );
                Err(Self::ended())
            }
            None => Err(Self::ended()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_retired_secret_leads_to_the_current_one_until_its_window_ends() {
        let mut grant = Grant {
            terms: Terms {
                user: "u".into(),
                client: "c".into(),
                resource: Resource(None),
                scope: "s".into(),
            },
            current: digest("first"),
            retired: Vec::new(),
        };
        let second = grant.exchange("first", 0, 100).unwrap();
        let third = grant.exchange(&second, 0, 200).unwrap();
        assert_eq!(grant.exchange("first", 99, 300), Some(third.clone()));
        assert_eq!(grant.exchange("first", 100, 300), None);
        assert_eq!(grant.exchange(&second, 100, 300), Some(third));
        assert_eq!(grant.exchange("never issued", 0, 300), None);

        // A day of refreshes, within a day's grace and then outside any.
        let mut latest = grant.exchange("first", 0, 300).unwrap();
        for _ in 0..96 {
            latest = grant.exchange(&latest, 0, 400).unwrap();
        }
        assert_eq!(grant.exchange("first", 0, 500).as_ref(), Some(&latest));
        grant.exchange(&latest, 999, 1000);
        assert_eq!(grant.retired.len(), MIN_RETIRED);
    }
}
