//! The gateway's static keys.

use std::sync::Arc;

use http::HeaderMap;
use http::header::AUTHORIZATION;

use super::{Caller, Rejection};
use crate::config::{GatewayConfig, agent_name};
use crate::secret::{Secret, are_equal};

pub struct Keys {
    holders: Vec<(Secret, Arc<Caller>)>,
    /// Who the client config is for. With `--no-auth`, everyone.
    first: Arc<Caller>,
    required: bool,
}

impl Keys {
    pub fn new(config: &GatewayConfig, required: bool) -> Self {
        let keys = &config.keys;
        let caller = |index: usize| {
            let policy = config
                .agent_policies
                .get(index)
                .cloned()
                .unwrap_or_default();
            Arc::new(Caller {
                identity: agent_name(index).into(),
                policy,
                expires: None,
            })
        };
        let holders: Vec<_> = keys
            .iter()
            .enumerate()
            .map(|(index, key)| (key.clone(), caller(index)))
            .collect();
        let first = holders
            .first()
            .map_or_else(|| caller(0), |(_, caller)| caller.clone());
        Self {
            holders,
            first,
            required,
        }
    }

    pub fn first_caller(&self) -> &Arc<Caller> {
        &self.first
    }

    /// The caller for whom `server` is started with the gateway.
    pub fn first_caller_of(&self, server: &str) -> &Caller {
        let mut callers = self.holders.iter().map(|(_, caller)| caller);
        callers
            .find(|caller| caller.policy.servers.allows(server))
            .unwrap_or(&self.first)
    }

    /// The key that goes into the client config.
    pub fn published(&self) -> Option<&Secret> {
        self.holders
            .first()
            .map(|(key, _)| key)
            .filter(|_| self.required)
    }

    pub fn are_several(&self) -> bool {
        self.required && self.holders.len() > 1
    }

    pub fn admit(&self, headers: &HeaderMap) -> Result<Arc<Caller>, Rejection> {
        if !self.required {
            return Ok(self.first.clone());
        }
        let whole = authorization(headers)?;
        let bare = without_bearer(whole);
        let matches = |key: &Secret| {
            let key = key.expose().as_bytes();
            are_equal(key, whole) | (bare.len() < whole.len() && are_equal(key, bare))
        };
        // `rfold` rather than `find`, so that every key is compared.
        let found = self.holders.iter().rfold(None, |found, (key, caller)| {
            matches(key).then_some(caller).or(found)
        });
        found.cloned().ok_or(Rejection::Invalid)
    }
}

pub(super) fn authorization(headers: &HeaderMap) -> Result<&[u8], Rejection> {
    let mut values = headers.get_all(AUTHORIZATION).iter();
    let value = values.next().ok_or(Rejection::Missing)?.as_bytes();
    // With no early exit, many bytes are tested at once.
    let has_control = value
        .iter()
        .fold(false, |found, byte| found | byte.is_ascii_control());
    if values.next().is_some() || has_control {
        return Err(Rejection::Malformed);
    }
    Ok(value)
}

pub(super) fn without_bearer(value: &[u8]) -> &[u8] {
    match value.split_at_checked(7) {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case(b"bearer ") => rest.trim_ascii_start(),
        _ => value,
    }
}
