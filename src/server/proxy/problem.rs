//! The proxy's own answers, with the codes that gh-aw's proxy gives.

use http::header::CONTENT_TYPE;
use http::{Response, StatusCode};
use serde_json::{Value, json};

use crate::github::relay::{Relayed, whole};
use crate::guard::api::Refusal;
use crate::rpc::headers;
use crate::secret::redact;

pub enum Problem {
    Refused(Refusal),
    /// What `--read-only` rules out.
    NotPlain(&'static str),
    /// The request's `Host` or `Origin`, which this names, is another site's.
    OtherSite(&'static str),
    NoPolicy,
    TooLarge(usize),
    NotFound,
    Bug(String),
}

impl<Cause: Into<Refusal>> From<Cause> for Problem {
    fn from(cause: Cause) -> Self {
        Self::Refused(cause.into())
    }
}

pub fn json_reply(status: StatusCode, body: &Value) -> Relayed {
    let mut reply = Response::new(body.to_string());
    *reply.status_mut() = status;
    reply.headers_mut().insert(CONTENT_TYPE, headers::JSON);
    whole(reply)
}

impl Problem {
    pub fn into_reply(self) -> Relayed {
        use StatusCode as Status;
        let (status, code, message) = match self {
            Self::Refused(Refusal::Malformed(reason)) => (Status::BAD_REQUEST, "bad_request", reason),
            Self::Refused(Refusal::Write) => (
                Status::FORBIDDEN,
                "github_api_write_denied",
                "The proxy relays only GET requests and GraphQL queries; write through a safe output".into(),
            ),
            Self::Refused(Refusal::Policy(reason)) => (Status::FORBIDDEN, "difc_forbidden", format!("DIFC policy violation: {reason}")),
            Self::Refused(Refusal::Unanswered(error)) => {
                log::warn!("GitHub's API failed: {error:#}");
                (Status::BAD_GATEWAY, "bad_gateway", format!("GitHub's API failed: {error:#}"))
            }
            Self::NotPlain(what) => (Status::FORBIDDEN, "read_only_denied", format!("With --read-only, the proxy refuses {what}")),
            Self::OtherSite(header) => (
                Status::FORBIDDEN,
                "host_denied",
                format!("This {header} is not the proxy's; if it should be, name it in --tls-dns-name or --allowed-host"),
            ),
            Self::NoPolicy => (
                Status::SERVICE_UNAVAILABLE,
                "service_unavailable",
                "The proxy has no policy, so it relays nobody's data; start it with --policy".into(),
            ),
            Self::TooLarge(limit) => (Status::PAYLOAD_TOO_LARGE, "bad_request", format!("A request may have {limit} bytes; split the query up")),
            Self::NotFound => (Status::NOT_FOUND, "not_found", "The proxy has no such route".into()),
            Self::Bug(message) => (Status::INTERNAL_SERVER_ERROR, "internal_error", message),
        };
        json_reply(
            status,
            &json!({ "error": code, "message": redact(&message) }),
        )
    }
}
