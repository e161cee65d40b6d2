//! Passing a client's request on to the API. It can reach no other host, and follows no redirect.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use anyhow::{Context as _, Result, anyhow};
use bytes::Bytes;
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, USER_AGENT};
use http::{HeaderMap, HeaderValue, Request, Response};
use http_body_util::{BodyExt, Either, Full, Limited};
use hyper::body::SizeHint;

use super::Host;
use crate::net::dial::Dialer;
use crate::net::pool::{Pool, PooledResponse, Purpose, SendError};
use crate::rpc::Frame;

/// For a reply's head, and again for a body that is read whole.
const TIMEOUT: Duration = Duration::from_secs(60);
const MAX_BUFFERED_BYTES: usize = 32 << 20;
/// The rest could change the method, or the encoding or the extent of what is to be judged.
const FORWARDED_HEADERS: [&str; 4] = [
    "authorization",
    "accept",
    "x-github-api-version",
    "graphql-features",
];

pub(crate) type Body = Either<Full<Bytes>, Streamed>;
pub(crate) type Relayed = Response<Body>;

pub(crate) struct Relay {
    pub host: Host,
    pool: Pool,
    /// For a client that sends none.
    authorization: Option<HeaderValue>,
}

/// Marks a reply that is someone's file, in which not even a link may change.
#[derive(Clone)]
pub(crate) struct Verbatim;

pub(crate) struct Streamed(Box<PooledResponse>);

impl Relay {
    pub fn new(host: Host, token: Option<&str>) -> Result<Self> {
        host.require_confidential()?;
        let authorization = token.map(|token| HeaderValue::try_from(format!("token {token}")));
        Ok(Self {
            pool: Pool::new(Dialer::new(&host.api, None, TIMEOUT)?),
            authorization: authorization
                .transpose()
                .context("the token has a character that no header can hold")?,
            host,
        })
    }

    /// `target` is a path within the API, from its first slash, and any query.
    pub async fn get(&self, target: &str, sent: &HeaderMap) -> Result<Relayed> {
        let base = self.host.api.path().trim_end_matches('/');
        let request = Request::get(format!("{base}{target}")).body(Frame::default())?;
        self.send(request, sent).await
    }

    pub async fn graphql(&self, body: String, sent: &HeaderMap) -> Result<Relayed> {
        let request =
            Request::post(self.host.graphql().path()).header(CONTENT_TYPE, "application/json");
        self.send(request.body(body.into())?, sent).await
    }

    async fn send(&self, mut request: Request<Frame>, sent: &HeaderMap) -> Result<Relayed> {
        let headers = request.headers_mut();
        headers.insert(
            ACCEPT,
            HeaderValue::from_static("application/vnd.github+json"),
        );
        headers.insert(
            USER_AGENT,
            format!("mcp-gateway/{}", crate::VERSION).parse()?,
        );
        headers.extend(
            self.authorization
                .clone()
                .map(|value| (AUTHORIZATION, value)),
        );
        for name in FORWARDED_HEADERS {
            if let Some(value) = sent.get(name).filter(|value| !value.is_empty()) {
                headers.insert(name, value.clone());
            }
        }
        // The proxy refuses every write, and every GraphQL mutation.
        let sending =
            tokio::time::timeout(TIMEOUT, self.pool.send_for(Purpose::Read, request)).await;
        let response = sending.with_context(late)?.map_err(|error| match error {
            SendError::Unreachable(error) => error,
            SendError::Interrupted(error) => error.into(),
        })?;
        let head = response.head.clone();
        Ok(Response::from_parts(
            head,
            Either::Right(Streamed(response.into())),
        ))
    }
}

fn late() -> String {
    format!("no answer within {TIMEOUT:?}")
}

pub(crate) fn is_json(headers: &HeaderMap) -> bool {
    let stated = headers
        .get(CONTENT_TYPE)
        .and_then(|value| value.to_str().ok());
    let media = stated.and_then(|stated| stated.split(';').next());
    let media = media.unwrap_or_default().trim();
    media == "application/json" || media.ends_with("+json")
}

pub(crate) async fn buffered(reply: Relayed) -> Result<Response<Bytes>> {
    let (head, body) = reply.into_parts();
    let reading = tokio::time::timeout(TIMEOUT, Limited::new(body, MAX_BUFFERED_BYTES).collect());
    let body = reading.await.with_context(late)?.map_err(|error| {
        anyhow!("its reply broke off, or is over the {MAX_BUFFERED_BYTES} bytes that can be judged: {error}")
    })?;
    Ok(Response::from_parts(head, body.to_bytes()))
}

pub(crate) fn whole(reply: Response<impl Into<Bytes>>) -> Relayed {
    reply.map(|body| Either::Left(Full::new(body.into())))
}

impl hyper::body::Body for Streamed {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<hyper::Result<hyper::body::Frame<Bytes>>>> {
        Pin::new(&mut self.0.body).poll_frame(cx)
    }

    fn size_hint(&self) -> SizeHint {
        self.0.body.size_hint()
    }
}
