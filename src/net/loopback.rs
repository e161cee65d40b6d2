//! A small HTTP server on 127.0.0.1, for the local issuer and the demo.

use std::convert::Infallible;
use std::net::Ipv4Addr;
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderValue, Request, Response, StatusCode, header};
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpListener;

/// Accepting fails while the process is out of descriptors, and must not spin.
const PAUSE_AFTER_ACCEPT_ERROR: Duration = Duration::from_millis(100);

pub type Reply = Response<Full<Bytes>>;

pub struct Listener {
    socket: TcpListener,
    /// With no trailing slash.
    pub url: String,
}

impl Listener {
    pub async fn bind(port: u16) -> std::io::Result<Self> {
        let socket = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?;
        let url = format!("http://{}", socket.local_addr()?);
        Ok(Self { socket, url })
    }

    /// Answers requests for as long as the runtime lives.
    pub fn serve<Answer, Answering>(self, answer: Answer)
    where
        Answer: Fn(Request<Incoming>) -> Answering + Clone + Send + 'static,
        Answering: Future<Output = Reply> + Send + 'static,
    {
        tokio::spawn(async move {
            loop {
                let Ok((stream, _)) = self.socket.accept().await else {
                    tokio::time::sleep(PAUSE_AFTER_ACCEPT_ERROR).await;
                    continue;
                };
                let answer = answer.clone();
                let service = service_fn(move |request| {
                    let reply = answer(request);
                    async { Ok::<_, Infallible>(reply.await) }
                });
                // The timer turns on hyper's limit on the wait for a request's head.
                tokio::spawn(
                    http1::Builder::new()
                        .timer(TokioTimer::new())
                        .serve_connection(TokioIo::new(stream), service),
                );
            }
        });
    }
}

pub fn empty(status: StatusCode) -> Reply {
    let mut reply = Reply::default();
    *reply.status_mut() = status;
    reply
}

pub fn json(status: StatusCode, body: &serde_json::Value) -> Reply {
    let mut reply = empty(status);
    let headers = reply.headers_mut();
    headers.insert(
        header::CONTENT_TYPE,
        HeaderValue::from_static("application/json"),
    );
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    *reply.body_mut() = body.to_string().into();
    reply
}

/// The token of an `Authorization: Bearer` header. The scheme's case does not matter.
pub fn bearer<Body>(request: &Request<Body>) -> Option<&str> {
    let value = request
        .headers()
        .get(header::AUTHORIZATION)?
        .to_str()
        .ok()?;
    let (scheme, token) = value.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(token)
}
