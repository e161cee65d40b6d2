//! Outgoing connections, and what they trust.

pub mod body;
pub mod dial;
pub mod fetch;
mod http1;
mod http2;
mod idle;
pub mod loopback;
pub mod pool;
pub mod tls;

use std::io::ErrorKind;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use url::{Host, Url, form_urlencoded};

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

/// Nothing listens yet, or a forwarder such as Docker's accepted for a server that does not.
pub(crate) fn means_nothing_listens(kind: ErrorKind) -> bool {
    matches!(
        kind,
        ErrorKind::ConnectionRefused
            | ErrorKind::ConnectionReset
            | ErrorKind::BrokenPipe
            | ErrorKind::UnexpectedEof
            // The last address tried for `localhost` may be `::1`, on a host without IPv6.
            | ErrorKind::AddrNotAvailable
    )
}

/// Whether `url` is HTTP that keeps a secret, with no user or password of its own.
pub(crate) fn is_fit_for_secrets(url: &Url) -> bool {
    url.scheme().starts_with("http")
        && is_confidential(url)
        && url.username().is_empty()
        && url.password().is_none()
}

/// What follows `Basic` when an OAuth client signs in. RFC 6749 §2.3.1: each half is form-encoded first.
pub(crate) fn basic_credentials(client_id: &str, secret: &str) -> String {
    let encode = |half: &str| String::from_iter(form_urlencoded::byte_serialize(half.as_bytes()));
    STANDARD.encode([client_id, secret].map(encode).join(":"))
}
