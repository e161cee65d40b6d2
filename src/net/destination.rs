//! What is true of an address, for the pool and for one-shot calls alike: whether it is on this
//! machine, whether a secret may go there, and which proxy leads to it.

use std::net::IpAddr;

use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use url::{Host, Url};

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

/// Whether traffic to `url` stays on this machine. Such traffic never goes through a proxy.
pub fn is_this_machine(url: &Url) -> bool {
    is_loopback(url) || url.host_str() == Some("host.docker.internal")
}

/// Whether a token may be sent to `url`.
pub fn is_confidential(url: &Url) -> bool {
    url.scheme() == "https" || is_this_machine(url)
}

/// The origin of `url`. Its user, path and query may each hold a secret.
pub fn printable(url: &Url) -> String {
    url.origin().ascii_serialization()
}

/// Whether `url` is HTTP that keeps a secret, with no user or password of its own.
pub(crate) fn is_fit_for_secrets(url: &Url) -> bool {
    url.scheme().starts_with("http")
        && is_confidential(url)
        && url.username().is_empty()
        && url.password().is_none()
}

/// Whether a secret may go to `url` because a document at `source` says so. Only this machine may
/// point at this machine.
pub(crate) fn may_name(source: &Url, url: &Url) -> bool {
    is_fit_for_secrets(url) && (is_this_machine(source) || !names_this_machine(url))
}

/// In any spelling. Where a name of someone's own leads, only its certificate is checked.
fn names_this_machine(url: &Url) -> bool {
    let address = match url.host() {
        Some(Host::Ipv4(address)) => IpAddr::from(address),
        Some(Host::Ipv6(address)) => address.to_canonical(),
        _ => {
            let name = url.domain().unwrap_or_default().trim_end_matches('.');
            return is_this_machine(url) || name.rsplit('.').next() == Some("localhost");
        }
    };
    address.is_loopback() || address.is_unspecified()
}

/// Whether `address` is routed on the internet, by IANA's special-purpose registries.
pub(crate) fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => !matches!(
            address.octets(),
            [0 | 10 | 127 | 224.., ..]
                | [100, 64..=127, ..]
                | [169, 254, ..]
                | [172, 16..=31, ..]
                | [192, 168, ..]
                | [192, 0, 0 | 2, _]
                | [192, 88, 99, _]
                | [198, 18 | 19, ..]
                | [198, 51, 100, _]
                | [203, 0, 113, _]
        ),
        IpAddr::V6(address) => match address.segments() {
            // Teredo and 6to4 wrap an IPv4 address; the others are for documentation.
            [0x2001, ..0x200 | 0xdb8, ..] | [0x2002 | 0x3fff, ..] => false,
            [first, ..] => (0x2000..0x4000).contains(&first),
        },
    }
}

/// The proxy that the environment names for `url`, if any.
pub(super) fn proxy_for(url: &Url) -> Option<Intercept> {
    let named = |name: &str| {
        let value = std::env::var(name).or_else(|_| std::env::var(name.to_lowercase()));
        value.unwrap_or_default()
    };
    proxy_among(&proxies(named), url)
}

fn proxies(named: impl Fn(&str) -> String) -> Matcher {
    Matcher::builder()
        .all(named("ALL_PROXY"))
        .http(named("HTTP_PROXY"))
        .https(named("HTTPS_PROXY"))
        // Go and Node.js take `*.example.com` too.
        .no(named("NO_PROXY").replace("*.", "."))
        .build()
}

pub(super) fn unsupported(proxy: &Intercept) -> anyhow::Error {
    let scheme = proxy.uri().scheme_str().unwrap_or_default();
    anyhow::anyhow!(
        "a {scheme}:// proxy is not supported; use an http:// one, or add the host to NO_PROXY"
    )
}

fn proxy_among(proxies: &Matcher, url: &Url) -> Option<Intercept> {
    let origin = printable(url).parse().ok()?;
    proxies.intercept(&origin).filter(|_| !is_this_machine(url))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_proxy_and_this_machine_are_reached_directly() {
        let proxies = proxies(|name| match name {
            "ALL_PROXY" => "http://proxy.invalid:3128".into(),
            "NO_PROXY" => ".corp.invalid, bare.invalid,*.star.invalid".into(),
            _ => String::new(),
        });
        for (url, is_proxied) in [
            ("http://mcp.invalid/", true),
            ("http://mcp.corp.invalid:8080/", false),
            ("https://mcp.bare.invalid/", false),
            ("https://mcp.star.invalid/", false),
            ("https://mcp.lodestar.invalid/", true),
            ("http://localhost/", false),
            ("http://[::1]/", false),
        ] {
            let proxy = proxy_among(&proxies, &url.parse().unwrap());
            assert_eq!(proxy.is_some(), is_proxied, "{url}");
        }
    }

    #[test]
    fn a_remote_document_cannot_point_at_this_machine_or_at_plain_http() {
        let (remote, local) = ("https://mcp.test/", "http://127.0.0.1/");
        for (source, named, is_followed) in [
            (remote, "https://as.test", true),
            (remote, "http://as.test", false),
            (remote, "https://localhost", false),
            (remote, "https://a.localhost.", false),
            (remote, "https://0.0.0.0", false),
            (remote, "https://[::ffff:127.0.0.1]", false),
            (remote, "https://as.test@other.test", false),
            (local, "http://localhost:1", true),
            (local, "http://as.test", false),
        ] {
            let source = Url::parse(source).unwrap();
            assert_eq!(
                may_name(&source, &named.parse().unwrap()),
                is_followed,
                "{source} {named}"
            );
        }
    }

    #[test]
    fn only_routed_addresses_are_public() {
        let private = "0.0.0.0 10.1.2.3 100.64.0.1 127.0.0.2 169.254.0.1 172.31.0.1 192.168.1.1 \
            198.18.0.1 224.0.0.1 255.255.255.255 :: ::1 ::ffff:10.0.0.1 64:ff9b::a00:1 \
            2001::1 2002:a00:1:: fc00::1 fe80::1 ff02::1";
        for address in private.split_whitespace() {
            assert!(!is_public(address.parse().unwrap()), "{address}");
        }
        for address in ["100.128.0.1", "172.32.0.1", "::ffff:11.0.0.1", "2600::1"] {
            assert!(is_public(address.parse().unwrap()), "{address}");
        }
    }
}
