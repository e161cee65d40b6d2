//! Credentials that the gateway presents to upstream servers.

mod actions;
mod attempts;
mod cache;
pub mod device;
mod exchange;
mod jwt;
mod local_issuer;
mod token;

use futures_util::future::BoxFuture;
use http::header::AUTHORIZATION;
use http::{HeaderValue, Request};
use url::Url;

use crate::rpc::{Frame, Json};
use crate::secret::Secret;

pub use actions::{ActionsOidc, OidcUnavailable};
pub(crate) use attempts::Unobtained;
pub(crate) use exchange::exchanged;
pub use jwt::{Claims, SHOWN_CLAIMS};
pub use local_issuer::LocalIssuer;

/// What one server's requests are authorized with.
pub trait Credential: Send + Sync {
    /// A value that is valid now. An error's text is shown to the caller.
    fn authorization(&self) -> BoxFuture<'_, anyhow::Result<HeaderValue>>;

    /// Puts the credential on a finished request to `url`. Gives what the next two methods know it by.
    fn authorize<'call>(
        &'call self,
        request: &'call mut Request<Frame>,
        _url: &'call Url,
    ) -> BoxFuture<'call, anyhow::Result<HeaderValue>> {
        Box::pin(async {
            let value = self.authorization().await?;
            request.headers_mut().insert(AUTHORIZATION, value.clone());
            Ok(value)
        })
    }

    /// The server answered 401 to `used`, so it should be replaced. One that is itself a fresh
    /// replacement may stay for a while.
    fn reject(&self, used: &HeaderValue);

    /// What the server's owner needs to know about `used` after a second 401. Never the token.
    fn explain(&self, used: &HeaderValue) -> String;

    /// The variable in which a stdio server gets it instead, and its value.
    fn variable(&self) -> Option<(&str, Secret)> {
        None
    }

    /// A copy of what the server said, if that quotes a secret which no client may see.
    fn conceal(&self, said: &Json) -> Option<Json> {
        said.redacted(&self.variable()?.1)
    }

    /// While a person has yet to log in, the wait for that. The server is left alone until then.
    fn awaited(&self) -> Option<BoxFuture<'_, ()>> {
        None
    }
}
