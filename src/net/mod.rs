//! The only way out: connections, one-shot calls, and what they trust.

pub mod body;
pub(crate) mod destination;
pub mod dial;
mod http1;
mod http2;
mod idle;
pub mod loopback;
pub(crate) mod one_shot;
pub mod pool;
pub(crate) mod retry;
pub mod tls;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use url::form_urlencoded;

pub use crate::released::net::*;
pub(crate) use destination::is_fit_for_secrets;
pub use destination::{is_confidential, is_loopback, is_this_machine, printable};

/// What follows `Basic` when an OAuth client signs in. RFC 6749 §2.3.1: each half is form-encoded first.
pub(crate) fn basic_credentials(client_id: &str, secret: &str) -> String {
    let encode = |half: &str| String::from_iter(form_urlencoded::byte_serialize(half.as_bytes()));
    STANDARD.encode([client_id, secret].map(encode).join(":"))
}
