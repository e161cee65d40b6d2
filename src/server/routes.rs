//! The way of an HTTP request, up to the MCP endpoint that it is for.

use std::sync::Arc;

use http::header::{ALLOW, WWW_AUTHENTICATE};
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use hyper::body::Incoming;

use super::backend::Backend;
use super::reply::{self, Reply};
use super::{Gateway, mcp};
use crate::inbound::{Caller, Rejection};

/// `/mcp/{server}`, or `/mcp` for all of them.
#[derive(Clone)]
pub(super) enum Endpoint {
    One(Arc<Backend>),
    All,
}

impl Endpoint {
    pub fn name(&self) -> Option<&str> {
        match self {
            Self::One(backend) => Some(&backend.name),
            Self::All => None,
        }
    }
}

pub(super) async fn handle(gateway: &Arc<Gateway>, request: http::Request<Incoming>) -> Reply {
    let (head, body) = request.into_parts();
    if let Err(header) = gateway.hosts.check(&head.headers) {
        let message = format!(
            "This {header} is not the gateway's; if it should be, add it to `gateway.allowedHosts`"
        );
        return reply::problem(StatusCode::FORBIDDEN, &message);
    }
    let path = head.uri.path();
    let server = match (path.strip_suffix('/').unwrap_or(path), &head.method) {
        ("/health", &Method::GET | &Method::HEAD) => return gateway.health(),
        ("/health", _) => return not_allowed("GET"),
        ("/close", &Method::POST) => {
            return match admit(gateway, &head.headers) {
                Ok(_) => gateway.close().await,
                Err(refusal) => *refusal,
            };
        }
        ("/close", _) => return not_allowed("POST"),
        ("/mcp", _) => None,
        (path, _) => match path
            .strip_prefix("/mcp/")
            .filter(|server| !server.contains('/'))
        {
            Some(server) => Some(server),
            None => {
                return reply::problem(
                    StatusCode::NOT_FOUND,
                    "The routes are /mcp/{server}, /mcp, /health and /close",
                );
            }
        },
    };
    let caller = match admit(gateway, &head.headers) {
        Ok(caller) => caller,
        Err(refusal) => return *refusal,
    };
    if gateway.lifecycle.closing.is_cancelled() {
        return reply::problem(
            StatusCode::SERVICE_UNAVAILABLE,
            "The gateway is shutting down",
        );
    }
    let endpoint = match server.map(|name| {
        gateway
            .backends
            .get(name)
            .filter(|_| caller.policy.servers.allows(name))
    }) {
        None => Endpoint::All,
        Some(Some(backend)) => Endpoint::One(backend.clone()),
        Some(None) => {
            let names: Vec<_> = gateway
                .backends_for(&caller)
                .map(|backend| backend.name.as_str())
                .collect();
            return reply::problem(
                StatusCode::NOT_FOUND,
                &format!("No such server; there are: {}", names.join(", ")),
            );
        }
    };
    let visit = mcp::Visit {
        gateway: gateway.clone(),
        caller,
        endpoint,
    };
    match head.method {
        Method::POST => mcp::post(visit, &head.headers, body).await,
        Method::GET => Box::pin(mcp::get(visit, &head.headers)).await,
        Method::DELETE => mcp::delete(&visit, &head.headers),
        _ => not_allowed("GET, POST, DELETE"),
    }
}

fn admit(gateway: &Gateway, headers: &HeaderMap) -> Result<Arc<Caller>, Box<Reply>> {
    gateway.keys.admit(headers).map_err(|rejection| {
        let (status, message) = match rejection {
            Rejection::Missing => (
                StatusCode::UNAUTHORIZED,
                "Send the gateway's key in the Authorization header",
            ),
            Rejection::Invalid => (
                StatusCode::UNAUTHORIZED,
                "The Authorization header does not hold the gateway's key",
            ),
            Rejection::Malformed => (
                StatusCode::BAD_REQUEST,
                "Send one Authorization header, without control characters",
            ),
        };
        let mut refusal = reply::problem(status, message);
        if status == StatusCode::UNAUTHORIZED {
            refusal
                .headers_mut()
                .insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        Box::new(refusal)
    })
}

pub(super) fn not_allowed(allowed: &'static str) -> Reply {
    let mut reply = reply::problem(
        StatusCode::METHOD_NOT_ALLOWED,
        &format!("This request must use {allowed}"),
    );
    reply
        .headers_mut()
        .insert(ALLOW, HeaderValue::from_static(allowed));
    reply
}
