//! The `Host` and `Origin` checks, which keep a web page from reaching a local gateway.

use std::net::IpAddr;

use http::HeaderMap;
use http::header::{HOST, ORIGIN};
use url::Url;

use crate::config::GatewayConfig;

/// The names by which gh-aw's agents reach their gateway.
const ALWAYS_OURS: [&str; 3] = ["localhost", "host.docker.internal", "awmg-mcpg"];

pub struct Hosts {
    names: Vec<String>,
}

impl Hosts {
    pub fn new(config: &GatewayConfig) -> Self {
        let configured = config
            .allowed_hosts
            .iter()
            .chain([&config.domain])
            .map(String::as_str)
            .chain(config.public_url.as_ref().and_then(Url::host_str))
            .map(without_port);
        Self {
            names: ALWAYS_OURS
                .into_iter()
                .chain(configured)
                .map(String::from)
                .collect(),
        }
    }

    /// Gives the name of the header that is refused.
    pub fn check(&self, headers: &HeaderMap) -> Result<(), &'static str> {
        // DNS rebinding needs a name, so any address is safe as a `Host`.
        let is_our_host = |host: &str| self.names(host) || host.parse::<IpAddr>().is_ok();
        let hosts = headers.get_all(HOST);
        if !hosts.iter().all(|host| {
            host.to_str()
                .is_ok_and(|host| is_our_host(without_port(host)))
        }) {
            return Err("Host");
        }
        let is_our_page = |origin: Url| {
            crate::net::is_loopback(&origin)
                || origin
                    .host_str()
                    .is_some_and(|host| self.names(without_port(host)))
        };
        let parse = |origin: &http::HeaderValue| Url::parse(origin.to_str().ok()?).ok();
        if !headers
            .get_all(ORIGIN)
            .iter()
            .all(|origin| parse(origin).is_some_and(is_our_page))
        {
            return Err("Origin");
        }
        Ok(())
    }

    fn names(&self, host: &str) -> bool {
        self.names
            .iter()
            .any(|name| name.eq_ignore_ascii_case(host))
    }
}

fn without_port(authority: &str) -> &str {
    let is_port = |port: &str| port.bytes().all(|byte| byte.is_ascii_digit());
    let host = authority
        .rsplit_once(':')
        .filter(|(_, port)| is_port(port))
        .map_or(authority, |(host, _)| host);
    host.strip_prefix('[')
        .and_then(|host| host.strip_suffix(']'))
        .unwrap_or(host)
}
