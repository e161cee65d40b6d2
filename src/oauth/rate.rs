//! Rate limits in fixed memory, and whose address a request is from.

use std::collections::HashMap;
use std::fmt::{self, Display};
use std::hash::{BuildHasher, Hash, RandomState};
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use http::HeaderMap;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::error::{Refusal, Result};
use crate::net::destination::is_public;

const WINDOW: Duration = Duration::from_secs(60);

pub struct Limiter {
    /// What the log calls the things that are counted.
    counted: &'static str,
    allowance: u32,
    /// Secret, so that nobody can choose whose counter to share.
    hasher: RandomState,
    window: Mutex<(Instant, HashMap<u16, u32>)>,
}

impl Limiter {
    pub fn new(counted: &'static str, allowance: u32) -> Self {
        Self {
            counted,
            allowance,
            hasher: RandomState::new(),
            window: Mutex::new((Instant::now(), HashMap::new())),
        }
    }

    pub fn count(&self, who: impl Hash + Display) -> Result<()> {
        let (start, counts) = &mut *self.window.lock();
        if start.elapsed() >= WINDOW {
            (*start, *counts) = (Instant::now(), HashMap::new());
        }
        let count = counts.entry(self.hasher.hash_one(&who) as u16).or_default();
        *count = count.saturating_add(1);
        // Once a minute, however long the flood.
        if *count == self.allowance + 1 {
            log::warn!(
                "sign-in: {who} has reached the rate limit of {} {} a minute",
                self.allowance,
                self.counted
            );
        }
        (*count <= self.allowance)
            .then_some(())
            .ok_or_else(Refusal::too_many)
    }
}

/// Whose allowance a request uses.
#[derive(Clone, Copy, Debug, Hash, PartialEq)]
pub struct Source {
    origin: IpAddr,
    /// A private peer can name any origin. With this, it cannot use up that of another peer's clients.
    via: Option<IpAddr>,
}

impl Source {
    pub fn of(peer: IpAddr, headers: &HeaderMap) -> Self {
        Self {
            origin: origin_of(peer, headers),
            via: (!is_public(peer)).then_some(peer),
        }
    }
}

impl Display for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.origin.fmt(formatter)
    }
}

/// A peer on a private network may be our proxy, which appends the address that it saw.
fn origin_of(peer: IpAddr, headers: &HeaderMap) -> IpAddr {
    let forwarded = || {
        let list = headers.get_all("x-forwarded-for").iter().next_back()?;
        let last = list.to_str().ok()?.rsplit(',').next()?.trim();
        let with_port = || last.parse().ok().map(|it: SocketAddr| it.ip());
        last.parse().ok().or_else(with_port)
    };
    let address = match is_public(peer) {
        true => peer,
        false => forwarded().unwrap_or(peer),
    };
    match address.to_canonical() {
        // One subscriber has a whole /64.
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn an_allowance_returns_after_a_minute() {
        let limiter = Limiter::new("tries", 1);
        assert!(limiter.count("a").is_ok());
        assert!(limiter.count("a").is_err());
        tokio::time::advance(WINDOW).await;
        assert!(limiter.count("a").is_ok());
    }

    #[test]
    fn only_a_private_peer_may_say_whom_it_forwards() {
        let mut headers = HeaderMap::new();
        headers.insert("x-forwarded-for", "11.0.0.1, 2600::5".parse().unwrap());
        let origin = |peer: &str| origin_of(peer.parse().unwrap(), &headers).to_string();
        assert_eq!(origin("10.0.0.1"), "2600::");
        assert_eq!(origin("12.0.0.1"), "12.0.0.1");
    }

    fn source(peer: &str, forwarded: &str) -> Source {
        let mut headers = HeaderMap::new();
        headers.insert("x-forwarded-for", forwarded.parse().unwrap());
        Source::of(peer.parse().unwrap(), &headers)
    }

    #[test]
    fn naming_someone_elses_address_does_not_use_their_allowance() {
        let proxied = source("10.0.0.1", "11.0.0.1");
        assert_ne!(source("10.0.0.2", "11.0.0.1"), proxied);
        assert_ne!(source("10.0.0.2", "11.0.0.1"), source("11.0.0.1", ""));
        assert_ne!(source("10.0.0.2", "10.0.0.3"), source("10.0.0.3", ""));
        assert_eq!(source("2600::1", ""), source("2600::2", ""));
    }

    #[test]
    fn a_proxy_may_append_the_port_too() {
        for (plain, with_port) in [("11.0.0.1", "11.0.0.1:80"), ("2600::5", "[2600::5]:80")] {
            assert_eq!(source("10.0.0.1", with_port), source("10.0.0.1", plain));
        }
    }
}
