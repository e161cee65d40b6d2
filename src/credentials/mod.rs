//! Credentials that the gateway presents to upstream servers.

mod actions;
pub mod device;
mod local_issuer;

use futures_util::future::BoxFuture;
use http::HeaderValue;

use crate::secret::Secret;

pub use actions::{ActionsOidc, Claims, OidcUnavailable, SHOWN_CLAIMS};
pub use local_issuer::LocalIssuer;

/// The source of one server's `Authorization` header.
pub trait Credential: Send + Sync {
    /// A value that is valid now. An error's text is shown to the caller.
    fn authorization(&self) -> BoxFuture<'_, anyhow::Result<HeaderValue>>;

    /// The server answered 401 to `used`, so it must not be handed out again.
    fn reject(&self, used: &HeaderValue);

    /// What the server's owner needs to know about `used` after a second 401. Never the token.
    fn explain(&self, used: &HeaderValue) -> String;

    /// The variable in which a stdio server gets it instead, and its value.
    fn variable(&self) -> Option<(&str, Secret)> {
        None
    }

    /// While a person has yet to log in, the wait for that. The server is left alone until then.
    fn awaited(&self) -> Option<BoxFuture<'_, ()>> {
        None
    }
}
