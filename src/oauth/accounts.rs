//! One user's tokens from the providers, kept fresh, and the list of that user's grants.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};

use super::error::{Refusal, Result};
use super::grants::Grant;
use super::providers::{Link, Provider};
use super::records::{Record, Records};
use super::store::Table;
use crate::net::retry::CoolDown;
use crate::secret::Secrets;

/// One more ends the grant that has been idle longest.
const MAX_GRANTS_PER_USER: usize = 50;
const LEASE_POLL: Duration = Duration::from_millis(50);
/// A user's quota at GitHub is back within the hour.
const RATE_LIMIT_PATIENCE: Duration = Duration::from_secs(2 * 3600);

#[derive(Default, Serialize, Deserialize)]
pub struct Account {
    /// By provider.
    pub links: BTreeMap<String, Link>,
    /// Least recently refreshed first.
    grants: Vec<String>,
}

impl Record for Account {
    const TABLE: Table = Table {
        name: "accounts",
        capacity: 50_000,
    };
    const LIFETIME: Duration = Grant::LIFETIME;
}

/// The right to use a provider's refresh token, which may work only once.
#[derive(Serialize, Deserialize)]
struct Lease;

impl Record for Lease {
    const TABLE: Table = Table {
        name: "leases",
        capacity: 10_000,
    };
    /// Longer than a renewal can take. It runs out only if its holder was killed.
    const LIFETIME: Duration = Duration::from_secs(60);
}

pub struct Accounts {
    records: Arc<Records>,
    providers: Arc<[Provider]>,
    /// How old a provider's last answer may be, to stand in for one that a rate limit holds back.
    patience: Duration,
    /// By user and provider, for tokens that a server refused. A second renewal is made at once, since
    /// it is how the gateway learns that a user has withdrawn their consent.
    replacements: Mutex<HashMap<(String, usize), CoolDown<2>>>,
    /// The tokens that servers have been sent. One user's may show in an answer to another.
    pub sent_tokens: Secrets,
}

/// Says how many grants the user had.
pub async fn end_account(records: &Records, user: &str) -> anyhow::Result<usize> {
    // The grants go first, so that a failure part-way leaves none unlisted.
    let listed = records.get::<Account>(user).await?.unwrap_or_default();
    let revoked = revoke(records, &listed.grants).await?;
    let ended = records.take::<Account>(user).await?.unwrap_or_default();
    Ok(revoked + revoke(records, &ended.grants).await?)
}

/// Says how many were still live.
async fn revoke(records: &Records, grants: &[String]) -> anyhow::Result<usize> {
    let mut revoked = 0;
    for grant in grants {
        revoked += usize::from(records.take::<Grant>(grant).await?.is_some());
    }
    Ok(revoked)
}

fn signed_out() -> Refusal {
    Refusal::denied("The sign-in has ended. Sign in again.")
}

impl Accounts {
    pub fn new(
        records: Arc<Records>,
        providers: Arc<[Provider]>,
        token_lifetime: Duration,
    ) -> Self {
        Self {
            records,
            providers,
            patience: token_lifetime + RATE_LIMIT_PATIENCE,
            replacements: Mutex::default(),
            sent_tokens: Secrets::default(),
        }
    }

    pub async fn sign_in(&self, user: &str, links: &BTreeMap<String, Link>) -> Result<()> {
        let link = |account: &mut Option<Account>| {
            account.get_or_insert_default().links = links.clone();
        };
        Ok(self.records.update(user, link).await?)
    }

    /// Lists `grant` as the most recently used, and says whether the account still exists.
    pub async fn add_grant(&self, user: &str, grant: &str) -> Result<bool> {
        let list = |account: &mut Option<Account>| {
            let grants = &mut account.as_mut()?.grants;
            grants.retain(|listed| listed != grant);
            grants.push(grant.to_owned());
            let excess = grants.len().saturating_sub(MAX_GRANTS_PER_USER);
            Some(grants.drain(..excess).collect::<Vec<_>>())
        };
        let Some(displaced) = self.records.update(user, list).await? else {
            return Ok(false);
        };
        revoke(&self.records, &displaced).await?;
        Ok(true)
    }

    /// The user's link to each provider, in order.
    pub async fn links(&self, user: &str) -> Result<Vec<Link>> {
        self.find_links(user).await?.ok_or_else(signed_out)
    }

    /// `None` for a user who is not signed in at each.
    pub async fn find_links(&self, user: &str) -> anyhow::Result<Option<Vec<Link>>> {
        let account = self.records.get::<Account>(user).await?;
        Ok(account.and_then(|account| {
            self.providers
                .iter()
                .map(|each| each.link_in(&account))
                .collect()
        }))
    }

    /// Asks each provider whether the user is still welcome. If not, all the user's grants end.
    pub async fn confirm(self: &Arc<Self>, user: &str) -> Result<Vec<Link>> {
        let mut links = Vec::new();
        for index in 0..self.providers.len() {
            let confirmed = self.confirm_at(user, index).await;
            links.push(self.end_if_denied(user, confirmed).await?);
        }
        Ok(links)
    }

    async fn confirm_at(self: &Arc<Self>, user: &str, index: usize) -> Result<Link> {
        let (provider, stored) = (&self.providers[index], self.link(user, index).await?);
        let to_replace = provider
            .is_asked_each_time(&stored)
            .then_some(&*stored.tokens.access);
        let mut link = self.renew_if_needed(user, index, to_replace).await?;
        let mut verdict = provider.confirm(&link, self.patience).await;
        if provider.denies_old_tokens() && verdict.as_ref().is_err_and(Refusal::is_denial) {
            let refused = link.tokens.access;
            link = self.renew_if_needed(user, index, Some(&refused)).await?;
            if link.tokens.access != refused {
                verdict = provider.confirm(&link, self.patience).await;
            }
        }
        let confirmed = link.with_profile(verdict?);
        if confirmed.profile != link.profile {
            self.replace_link(user, provider, &link, &confirmed).await?;
        }
        Ok(confirmed)
    }

    async fn end_if_denied<T>(&self, user: &str, outcome: Result<T>) -> Result<T> {
        if let Err(refusal) = &outcome
            && refusal.is_denial()
            && self.records.get::<Account>(user).await?.is_some()
        {
            log::info!("sign-in: {user} is signed out: {refusal}");
            end_account(&self.records, user).await?;
        }
        outcome
    }

    /// The link to the provider at `index`, renewed first if its token is due or is `refused`.
    pub async fn fresh_link(
        self: &Arc<Self>,
        user: &str,
        index: usize,
        refused: Option<&str>,
    ) -> Result<Link> {
        let outcome = self.renew_if_needed(user, index, refused).await;
        self.end_if_denied(user, outcome).await
    }

    async fn link(&self, user: &str, index: usize) -> Result<Link> {
        Ok(self.links(user).await?.swap_remove(index))
    }

    async fn renew_if_needed(
        self: &Arc<Self>,
        user: &str,
        index: usize,
        refused: Option<&str>,
    ) -> Result<Link> {
        let link = self.link(user, index).await?;
        let tokens = &link.tokens;
        let may_replace = || {
            let mut replacements = self.replacements.lock();
            replacements.retain(|_, cool_down| !cool_down.is_at_rest());
            replacements
                .entry((user.into(), index))
                .or_default()
                .allows()
        };
        if !(tokens.are_due() || (refused == Some(&tokens.access) && may_replace())) {
            return Ok(link);
        }
        if tokens.refresh.is_none() {
            return match self.providers[index].has_lapsed(&link) {
                true => Err(signed_out()),
                false => Ok(link),
            };
        }
        // In a task of its own: a caller that hangs up must not lose the only copy of the new token.
        let (accounts, user) = (self.clone(), user.to_owned());
        let renewal = tokio::spawn(async move { accounts.renew_once(&user, index, link).await });
        renewal.await.map_err(anyhow::Error::from)?
    }

    /// Of all the requests on all replicas that find `stale`, one asks the provider.
    async fn renew_once(&self, user: &str, index: usize, stale: Link) -> Result<Link> {
        let lease = format!("{user}:{}", self.providers[index].name);
        let deadline = Instant::now() + Lease::LIFETIME;
        while !self.records.insert(&lease, &Lease).await? {
            sleep(LEASE_POLL).await;
            let link = self.link(user, index).await?;
            if link.tokens != stale.tokens {
                return Ok(link);
            }
            if Instant::now() > deadline {
                return Err(anyhow!("another request is still renewing {lease}").into());
            }
        }
        let renewed = self.renew(user, index, &stale).await;
        self.records.take::<Lease>(&lease).await?;
        renewed
    }

    async fn renew(&self, user: &str, index: usize, stale: &Link) -> Result<Link> {
        let provider = &self.providers[index];
        let link = self.link(user, index).await?;
        if link.tokens != stale.tokens {
            return Ok(link);
        }
        let renewed = provider.renew(&link).await?;
        self.replace_link(user, provider, &link, &renewed).await
    }

    /// Gives the link that is stored afterwards.
    async fn replace_link(
        &self,
        user: &str,
        provider: &Provider,
        old: &Link,
        new: &Link,
    ) -> Result<Link> {
        let replace = |account: &mut Option<Account>| {
            let link = account.as_mut()?.links.get_mut(&provider.name)?;
            // A sign-in since then, perhaps to another account there, has the last word.
            if link.tokens == old.tokens {
                *link = new.clone();
            }
            Some(link.clone())
        };
        self.records
            .update(user, replace)
            .await?
            .ok_or_else(signed_out)
    }
}
