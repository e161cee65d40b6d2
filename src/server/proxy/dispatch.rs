//! The way of a request through the proxy.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use http::header::HOST;
use http::request::Parts;
use http::uri::Authority;
use http::{Method, Request, Response, StatusCode};
use hyper::body::{Body, Incoming};
use serde_json::{Value, json};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::links::{self, Links};
use super::problem::{Problem, json_reply};
use crate::audit::Audit;
use crate::github::relay::{Relay, Relayed, buffered, whole};
use crate::guard::api::{ApiGuard, Asked, Refusal, Route};
use crate::inbound::Hosts;
use crate::net::body::{self, BodyError};
use crate::server::http::Service;
use crate::server::panics;

/// `gh` takes any host but github.com for an Enterprise Server, whose API is here.
const ENTERPRISE_PREFIX: &str = "/api/v3";
/// `gh` compares it with the release that brought a feature. github.com has them all, and states none.
const INSTALLED_VERSION: &str = "999.0.0";
const METHOD_OVERRIDES: [&str; 3] = [
    "x-http-method-override",
    "x-http-method",
    "x-method-override",
];
const MAX_QUERY_BYTES: usize = 1 << 20;
const CLIENT_TIMEOUT: Duration = Duration::from_secs(60);
/// Each may hold a whole reply. Further ones wait.
pub const MAX_JUDGED_AT_ONCE: usize = 16;

pub struct Proxy {
    pub hosts: Hosts,
    pub links: Links,
    pub relay: Relay,
    pub guard: Option<ApiGuard>,
    pub is_read_only: bool,
    pub scheme: &'static str,
    pub audit: Arc<Audit>,
    pub turns: Semaphore,
    pub connections: TaskTracker,
    pub closing: CancellationToken,
}

impl Service for Proxy {
    type Body = links::Body;

    async fn answer(&self, request: Request<Incoming>, _: IpAddr) -> Response<Self::Body> {
        let (head, body) = request.into_parts();
        let (began, mut name) = (Instant::now(), "none");
        let (prefix, path) = match head.uri.path().strip_prefix(ENTERPRISE_PREFIX) {
            Some(path) if path.is_empty() || path.starts_with('/') => (ENTERPRISE_PREFIX, path),
            _ => ("", head.uri.path()),
        };
        let dispatched = panics::contain(self.dispatch(&head, path, body, &mut name)).await;
        let reply = dispatched.unwrap_or_else(|fault| Err(Problem::Bug(fault.message)));
        let reply = reply.unwrap_or_else(Problem::into_reply);
        let reply = self.links.for_client(reply, self.own_base(&head, prefix));
        self.audit
            .relayed(head.method.as_str(), name, reply.status(), began.elapsed())
            .await;
        reply
    }

    fn client_timeout(&self) -> Duration {
        CLIENT_TIMEOUT
    }

    fn connections(&self) -> &TaskTracker {
        &self.connections
    }

    fn closed(&self) -> impl Future<Output = ()> {
        self.closing.cancelled()
    }
}

impl Proxy {
    /// Sets `name` to what the request is judged as.
    async fn dispatch(
        &self,
        head: &Parts,
        path: &str,
        body: Incoming,
        name: &mut &'static str,
    ) -> Result<Relayed, Problem> {
        self.hosts
            .check(&head.headers)
            .map_err(Problem::OtherSite)?;
        let overrides_method = METHOD_OVERRIDES
            .iter()
            .any(|name| head.headers.contains_key(*name));
        match (path, &head.method) {
            ("/health" | "/healthz", _) => {
                Ok(json_reply(StatusCode::OK, &json!({ "status": "ok" })))
            }
            ("/reflect", _) => Err(Problem::NotFound),
            _ if self.is_read_only && overrides_method => {
                Err(Problem::NotPlain("a header that overrides the method"))
            }
            ("/graphql" | "/api/graphql", &Method::POST) => {
                *name = "graphql";
                self.guarded(head, Asked::Graphql(read_query(body).await?))
                    .await
            }
            (_, &Method::GET) => {
                let route = Route::find(path, head.uri.query().unwrap_or_default())?;
                *name = route.name();
                if let Some(what) = unplain(&route, path, &body).filter(|_| self.is_read_only) {
                    return Err(Problem::NotPlain(what));
                }
                match route.is_open() {
                    true => self.open(head, &route).await,
                    false => self.guarded(head, Asked::Rest(&route)).await,
                }
            }
            _ => Err(Refusal::Write.into()),
        }
    }

    async fn guarded(&self, head: &Parts, asked: Asked<'_>) -> Result<Relayed, Problem> {
        let guard = self.guard.as_ref().ok_or(Problem::NoPolicy)?;
        let _turn = self.turns.acquire().await;
        Ok(guard.answer(&self.relay, &head.headers, asked).await?)
    }

    async fn open(&self, head: &Parts, route: &Route) -> Result<Relayed, Problem> {
        let reply = self.relay.get(&route.target(), &head.headers).await?;
        if route.path() != "/meta" || !reply.status().is_success() {
            return Ok(reply);
        }
        Ok(whole(buffered(reply).await?.map(|body| {
            match serde_json::from_slice(&body) {
                Ok(Value::Object(mut meta))
                    if meta
                        .get("installed_version")
                        .and_then(Value::as_str)
                        .is_none_or(str::is_empty) =>
                {
                    meta.insert("installed_version".into(), INSTALLED_VERSION.into());
                    Value::from(meta).to_string().into()
                }
                _ => body,
            }
        })))
    }

    /// Where the API is for this client.
    fn own_base(&self, head: &Parts, prefix: &str) -> String {
        let host = head
            .headers
            .get(HOST)
            .and_then(|host| Authority::try_from(host.as_bytes()).ok());
        let host = host.as_ref().map_or("localhost", Authority::as_str);
        format!("{}://{host}{prefix}", self.scheme)
    }
}

/// What `--read-only` has against a GET.
fn unplain(route: &Route, path: &str, body: &Incoming) -> Option<&'static str> {
    let faults = [
        (!route.is_known(), "a route that it has no rule for"),
        (path.contains('%'), "an encoded path"),
        (!body.is_end_stream(), "a GET with a body"),
        (
            route.has_parameter("_method"),
            "a parameter that overrides the method",
        ),
    ];
    faults
        .into_iter()
        .find_map(|(holds, what)| holds.then_some(what))
}

async fn read_query(mut body: Incoming) -> Result<Bytes, Problem> {
    let reading = tokio::time::timeout(CLIENT_TIMEOUT, body::read(&mut body, MAX_QUERY_BYTES));
    let reason = match reading.await {
        Ok(Ok(bytes)) => return Ok(bytes),
        Ok(Err(BodyError::TooLarge(_))) => return Err(Problem::TooLarge(MAX_QUERY_BYTES)),
        Ok(Err(broken)) => broken.to_string(),
        Err(_) => format!("the body did not arrive within {CLIENT_TIMEOUT:?}"),
    };
    Err(Refusal::Malformed(reason).into())
}
