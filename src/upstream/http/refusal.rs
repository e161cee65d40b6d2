//! A response with an error status, and what it means.

use std::time::Duration;

use bytes::Bytes;
use http::header::WWW_AUTHENTICATE;
use http::{HeaderValue, StatusCode};

use crate::credentials::Credential;
use crate::net::pool::PooledResponse;
use crate::net::{body, retry};
use crate::rpc::{Fault, Json, Message, Object, Response};
use crate::upstream::outgoing::WireError;

const MAX_ERROR_BODY: usize = 1 << 20;
const MAX_QUOTED_CHARS: usize = 300;

pub(super) struct Refusal {
    pub status: StatusCode,
    body: Bytes,
    is_passing: bool,
    retry_after: Option<Duration>,
}

impl Refusal {
    pub async fn read(mut response: PooledResponse, credential: Option<&dyn Credential>) -> Self {
        let body = body::read(&mut response.body, MAX_ERROR_BODY)
            .await
            .unwrap_or_default();
        Self {
            status: response.head.status,
            body: concealed(body, credential),
            is_passing: retry::may_pass(response.head.status),
            retry_after: retry::retry_after(&response.head.headers),
        }
    }

    pub fn fault(&self) -> Fault {
        let said = quoted(&self.body);
        let separator = if said.is_empty() { "" } else { ": " };
        let wait = self
            .retry_after
            .map(|wait| format!(" (retry after {} s)", wait.as_secs()));
        let (status, wait) = (self.status, wait.unwrap_or_default());
        let mut fault =
            Fault::unavailable(format!("it answered HTTP {status}{wait}{separator}{said}"));
        fault.retry_after = self
            .retry_after
            .map(|wait| wait.as_secs().try_into().unwrap_or(u32::MAX));
        fault.is_passing = self.is_passing;
        fault
    }

    /// Adds `Retry-After` to the server's own error: to its `data`, or else to its `message`.
    pub fn with_wait(&self, mut response: Response) -> Response {
        let error = response.body.as_ref().err().and_then(Json::object);
        if let Some((mut error, wait)) = error.zip(self.retry_after) {
            let data = error.get("data").filter(|data| **data != Json::NULL);
            match data.map_or(Some(Object::new()), Json::object) {
                Some(mut data) => {
                    data.set_default("retryAfter", wait.as_secs());
                    error.set("data", data);
                }
                None => {
                    let said = response.error_message().unwrap_or_default();
                    error.set(
                        "message",
                        &*format!("{said} (retry after {} s)", wait.as_secs()),
                    );
                }
            }
            response.body = Err(error.into());
        }
        response
    }

    /// Plain JSON-RPC servers also send 500 for a request that they will never take.
    pub fn may_pass(&self) -> bool {
        let is_final = |code| {
            use crate::rpc::code::*;
            matches!(
                code,
                INVALID_REQUEST | METHOD_NOT_FOUND | INVALID_PARAMS | UNSUPPORTED_VERSION
            )
        };
        let code = self.rpc_error().and_then(|error| error.error_code());
        self.is_passing && !code.is_some_and(is_final)
    }

    /// The specification says 404, whatever the wording. Servers built on the TypeScript SDK's
    /// examples say 400 in set words, or name the session in an error that belongs to no request.
    /// Any other error may come from a tool that ran.
    pub fn lost_the_session(&self) -> bool {
        let names_session = || match self.rpc_error().filter(|error| error.id != Json::NULL) {
            Some(error) => error
                .error_message()
                .is_some_and(|said| said.starts_with("Bad Request: No valid session ID")),
            None => String::from_utf8_lossy(&self.body)
                .to_lowercase()
                .contains("session id"),
        };
        self.status == StatusCode::NOT_FOUND
            || (self.status == StatusCode::BAD_REQUEST && names_session())
    }

    /// Other servers say it in words of their own, which a tool that ran might use too.
    pub fn may_have_lost_the_session(&self) -> bool {
        let said = || String::from_utf8_lossy(&self.body).to_lowercase();
        self.status == StatusCode::BAD_REQUEST
            && ["session", "initializ"]
                .iter()
                .any(|word| said().contains(word))
    }

    /// What it says, without the id of the request.
    pub fn words(&self) -> String {
        let said = self.rpc_error().and_then(|error| error.error_message());
        said.unwrap_or_else(|| String::from_utf8_lossy(&self.body).into())
    }

    pub fn rpc_error(&self) -> Option<Response> {
        match Message::parse(self.body.clone()) {
            Ok(Message::Response(response)) if response.body.is_err() => Some(response),
            _ => None,
        }
    }

    pub fn into_error(self, has_session: bool) -> WireError {
        if has_session && self.lost_the_session() {
            return WireError::Stale(self.fault());
        }
        WireError::Refused(self.status, self.fault())
    }
}

/// For a 401 or 403. The `credential` explains what it was that was `used`.
pub(super) async fn rejection(
    response: PooledResponse,
    credential: Option<&dyn Credential>,
    used: Option<HeaderValue>,
) -> WireError {
    let challenge = response.head.headers.get(WWW_AUTHENTICATE).cloned();
    let refusal = Refusal::read(response, credential).await;
    let mut fault = refusal.fault();
    if let Some(challenge) = challenge {
        let challenge = concealed(Bytes::copy_from_slice(challenge.as_bytes()), credential);
        fault.message += &format!("\nWWW-Authenticate: {}", quoted(&challenge));
    }
    if let Some((credential, used)) = credential.zip(used) {
        fault.message += &format!("\n{}", credential.explain(&used));
    }
    WireError::Refused(refusal.status, fault)
}

/// Without the tokens that only their source knows, as it does those of signed-in users.
fn concealed(said: Bytes, credential: Option<&dyn Credential>) -> Bytes {
    let as_string = || Json::from(&*String::from_utf8_lossy(&said));
    let concealed = credential.and_then(|it| it.conceal(&as_string())?.decode::<String>());
    concealed.map_or(said, Bytes::from)
}

fn quoted(bytes: &[u8]) -> String {
    crate::secret::excerpt(&String::from_utf8_lossy(bytes), MAX_QUOTED_CHARS)
}
