//! The `Host` and `Origin` checks, which keep a web page from reaching a local gateway.

use std::net::IpAddr;

use http::header::{HOST, ORIGIN};
use http::{HeaderMap, HeaderValue};
use url::Url;

use crate::config::GatewayConfig;

/// The names by which gh-aw's agents reach their gateway.
const ALWAYS_OURS: [&str; 3] = ["localhost", "host.docker.internal", "awmg-mcpg"];

pub struct Hosts {
    names: Vec<String>,
    /// As browsers write them.
    origins: Vec<String>,
}

impl Hosts {
    pub fn new(config: &GatewayConfig) -> Self {
        let configured = config
            .allowed_hosts
            .iter()
            .chain([&config.domain])
            .map(String::as_str)
            .chain(config.public_url.as_ref().and_then(Url::host_str));
        Self {
            origins: config
                .allowed_origins
                .iter()
                .map(crate::net::printable)
                .collect(),
            ..Self::named(configured)
        }
    }

    /// For a listener that goes by these names too. Each may have a port, which is ignored.
    pub(crate) fn named<'name>(names: impl Iterator<Item = &'name str>) -> Self {
        let names = ALWAYS_OURS.into_iter().chain(names.map(without_port));
        Self {
            names: names.map(String::from).collect(),
            origins: Vec::new(),
        }
    }

    /// The request's `Origin`, if that is in `allowedOrigins`.
    pub(crate) fn allowed_origin<'request>(
        &self,
        headers: &'request HeaderMap,
    ) -> Option<&'request HeaderValue> {
        headers.get(ORIGIN).filter(|origin| self.allows(origin))
    }

    fn allows(&self, origin: &HeaderValue) -> bool {
        self.origins.iter().any(|allowed| origin == allowed)
    }

    /// Gives the name of the header that is refused.
    pub fn check(&self, headers: &HeaderMap) -> Result<(), &'static str> {
        // DNS rebinding needs a name, so any address is safe as a `Host`.
        let is_our_host = |host: &str| host.parse::<IpAddr>().is_ok() || self.names(host);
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
        let parse = |origin: &HeaderValue| Url::parse(origin.to_str().ok()?).ok();
        if !headers
            .get_all(ORIGIN)
            .iter()
            .all(|origin| self.allows(origin) || parse(origin).is_some_and(is_our_page))
        {
            return Err("Origin");
        }
        Ok(())
    }

    fn names(&self, host: &str) -> bool {
        self.names.iter().any(|name| {
            // As in a certificate, `*` stands for one label.
            match name.strip_prefix("*.") {
                Some(domain) => {
                    (host.split_once('.')).is_some_and(|(_, it)| domain.eq_ignore_ascii_case(it))
                }
                None => name.eq_ignore_ascii_case(host),
            }
        })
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
