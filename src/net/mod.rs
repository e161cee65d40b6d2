//! The only way out: connections, one-shot calls, and what they trust.

pub mod body;
pub(crate) mod destination;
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
use url::form_urlencoded;

pub(crate) use destination::is_fit_for_secrets;
pub use destination::{is_confidential, is_loopback, is_this_machine, printable};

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

/// What follows `Basic` when an OAuth client signs in. RFC 6749 §2.3.1: each half is form-encoded first.
pub(crate) fn basic_credentials(client_id: &str, secret: &str) -> String {
    let encode = |half: &str| String::from_iter(form_urlencoded::byte_serialize(half.as_bytes()));
    STANDARD.encode([client_id, secret].map(encode).join(":"))
}
