//! The gateway as a client of OAuth and OpenID Connect, for `credentials`, `inbound` and `oauth` alike.

mod discovery;
mod jwks;
mod service;
mod token_endpoint;

pub(crate) use discovery::{
    METADATA_LIFETIME, Metadata, at_path, is_same_issuer, named_url, path_of, strings,
};
pub(crate) use jwks::{ALGORITHMS, Key, keys_of};
pub(crate) use service::{Service, quote, text};
pub use token_endpoint::{ClientAuth, Issued, TokenEndpoint, TokenError, Tokens, unix_time};
pub(crate) use token_endpoint::{Declined, expires_in, request_token};
