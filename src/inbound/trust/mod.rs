//! Tokens from an outside issuer, judged by the rules of `gateway.trust`.

mod admissions;
mod jwt;
mod key_cache;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use indexmap::IndexMap;

use super::{Caller, Rejection, TokenVerifier, identity_of};
use crate::config::{AgentPolicy, AllowList, TrustRule, is_github_issuer};
use crate::upstream::Identity;
use admissions::{Admission, Admissions};
use jwt::{Unverified, Verified};
use key_cache::KeyCache;

/// Every run of a branch has the same `sub`, and two runs must share no process or session.
const RUN_CLAIMS: [&str; 3] = ["repository_id", "run_id", "run_attempt"];

pub struct TrustedIssuer {
    issuer: String,
    /// Each with its place in `gateway.trust`.
    rules: Vec<(usize, TrustRule)>,
    keys: Arc<KeyCache>,
    admissions: Admissions,
}

impl TrustedIssuer {
    /// One for each issuer that `rules` name. None is contacted until a token names it.
    pub fn all(rules: &[TrustRule]) -> impl Iterator<Item = Self> {
        let mut by_issuer = IndexMap::<String, Vec<_>>::new();
        for (index, rule) in rules.iter().enumerate() {
            let its_rules = by_issuer.entry(rule.issuer.clone()).or_default();
            its_rules.push((index, rule.clone()));
        }
        by_issuer.into_iter().map(|(issuer, rules)| Self {
            keys: KeyCache::of(&issuer),
            issuer,
            rules,
            admissions: Admissions::default(),
        })
    }

    async fn caller_of(&self, token: &str) -> Admission {
        let unverified = Unverified::read(token)?;
        let keys = self.keys.get(|keys| unverified.key_in(keys).is_some());
        let keys = keys.await?;
        self.admissions.remembered_or(token, &keys, || {
            let verified = unverified.verify(&keys, &self.issuer)?;
            Ok((verified.expires, self.judge(&verified)))
        })
    }

    /// The log gets the particulars. A stranger learns nothing of the rules.
    fn judge(&self, token: &Verified) -> Admission {
        let who = format!("{:?} of {}", token.subject, self.issuer);
        let (mut opened, mut unmet) = (Vec::new(), Vec::new());
        for (index, rule) in &self.rules {
            if !token.is_for(&rule.audience) {
                continue;
            }
            match rule.unmet_by(&token.claims) {
                None => opened.push(&rule.servers),
                Some(name) => unmet.push(format!(
                    "trust[{index}] does not take {} for `{name}`",
                    token.quoted(name)
                )),
            }
        }
        if opened.is_empty() && unmet.is_empty() {
            let audience = token.quoted("aud");
            log::warn!("refused {who}: no rule has the audience {audience}");
            return Err(jwt::invalid("The token is meant for another audience"));
        }
        if opened.is_empty() {
            log::warn!("refused {who}: {}", unmet.join("; "));
            return Err(Rejection::Forbidden(
                "The token is valid, but no rule of `gateway.trust` admits its claims; the gateway's log says which".into(),
            ));
        }
        let identity = self.identity(token)?;
        log::info!("admitted {who} as {identity}");
        Ok(Arc::new(Caller {
            identity,
            policy: AgentPolicy {
                servers: AllowList::union_of(opened),
                ..AgentPolicy::default()
            },
            expires: Some(token.expires),
        }))
    }

    fn identity(&self, token: &Verified) -> Result<Identity, Rejection> {
        let mut parts = vec![self.issuer.as_str(), &token.subject];
        if is_github_issuer(&self.issuer) {
            for name in RUN_CLAIMS {
                let value = token.claims.get(name).and_then(|value| value.as_str());
                parts.push(value.ok_or_else(|| jwt::lacks(name))?);
            }
        }
        Ok(identity_of(parts))
    }
}

impl TokenVerifier for TrustedIssuer {
    fn issuer(&self) -> &str {
        &self.issuer
    }

    fn verify<'a>(&'a self, token: &'a str, server: Option<&'a str>) -> BoxFuture<'a, Admission> {
        Box::pin(async move {
            let caller = self.caller_of(token).await?;
            match server.is_none_or(|name| caller.policy.servers.allows(name)) {
                true => Ok(caller),
                // Whether or not there is such a server.
                false => Err(Rejection::Forbidden(
                    "The token is valid, but no rule of `gateway.trust` opens this server to it"
                        .into(),
                )),
            }
        })
    }
}
