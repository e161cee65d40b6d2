//! Opening a connection to an origin: directly or through a proxy, with or without TLS.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use http::header::{HOST, PROXY_AUTHORIZATION};
use http::{HeaderValue, Uri};
use hyper::client::conn::http1;
use hyper_util::client::proxy::matcher::Intercept;
use hyper_util::rt::TokioIo;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use url::{Position, Url};

use super::http1::Http1;
use super::http2::Http2;
use crate::rpc::Frame;

const ALPN_HTTP2: &[u8] = b"h2";
const ALPN_HTTP1: &[u8] = b"http/1.1";

pub(super) enum Dialed {
    Http1(Http1),
    Http2(Arc<Http2>),
}

impl Dialed {
    pub fn has_closed(&mut self) -> bool {
        match self {
            Self::Http1(own) => own.has_closed(),
            Self::Http2(shared) => shared.has_closed(),
        }
    }
}

/// Why a request got no response.
pub(super) struct Unanswered {
    /// The request, if the server provably did nothing with it.
    pub unseen: Option<Box<http::Request<Frame>>>,
    pub error: hyper::Error,
}

pub struct Dialer {
    origin: Uri,
    host_header: HeaderValue,
    tls: Option<TlsConnector>,
    proxy: Option<Intercept>,
    timeout: Duration,
    offers_http2: AtomicBool,
    server_chose_http2: AtomicBool,
    /// What the server last allowed on one connection. It is 1 for HTTP/1.1, and until it is known.
    streams: AtomicUsize,
}

/// HTTP/2 is offered again when it is dropped.
pub(super) struct Withdrawal<'dialer>(&'dialer Dialer);

impl Withdrawal<'_> {
    pub fn make_lasting(self) {
        std::mem::forget(self);
    }
}

impl Drop for Withdrawal<'_> {
    fn drop(&mut self) {
        self.0.offers_http2.store(true, Ordering::Relaxed);
    }
}

impl Dialer {
    pub fn new(url: &Url, extra_roots: Option<&Path>, timeout: Duration) -> Result<Self> {
        let origin: Uri = url.origin().ascii_serialization().parse()?;
        let tls = match url.scheme() {
            "https" => Some(super::tls::client_config(extra_roots)?.into()),
            _ => None,
        };
        let proxy = super::destination::proxy_for(url);
        if let Some(proxy) = proxy
            .as_ref()
            .filter(|it| it.uri().scheme_str() != Some("http"))
        {
            return Err(super::destination::unsupported(proxy));
        }
        let host_header = url[Position::BeforeHost..Position::AfterPort].parse()?;
        Ok(Self {
            origin,
            host_header,
            tls,
            proxy,
            timeout,
            offers_http2: AtomicBool::new(true),
            server_chose_http2: AtomicBool::new(false),
            streams: AtomicUsize::new(1),
        })
    }

    pub(super) fn is_secure(&self) -> bool {
        self.tls.is_some()
    }

    /// `None` if that would change nothing.
    pub(super) fn withdraw_http2(&self) -> Option<Withdrawal<'_>> {
        let was_spoken = self.server_chose_http2.load(Ordering::Relaxed)
            && self.offers_http2.swap(false, Ordering::Relaxed);
        was_spoken.then(|| Withdrawal(self))
    }

    /// Whether a new connection could be of the same protocol.
    pub(super) fn offers(&self, connection: &Dialed) -> bool {
        matches!(connection, Dialed::Http1(_)) || self.offers_http2.load(Ordering::Relaxed)
    }

    /// How many requests a new connection is expected to carry at once.
    pub(super) fn expected_streams(&self) -> usize {
        match self.offers_http2.load(Ordering::Relaxed) {
            true => self.streams.load(Ordering::Relaxed),
            false => 1,
        }
    }

    /// For a connection on which the server has answered, and so has stated its limit.
    pub(super) fn learn_from(&self, connection: &Http2) {
        (self.streams).store(connection.streams().max(1), Ordering::Relaxed);
    }

    /// Completes a request whose URI is only a path.
    pub(super) fn address(&self, request: &mut http::Request<Frame>) {
        request
            .headers_mut()
            .entry(HOST)
            .or_insert_with(|| self.host_header.clone());
        if let (Some(proxy), None) = (&self.proxy, &self.tls) {
            let mut absolute = self.origin.clone().into_parts();
            absolute.path_and_query = request.uri().path_and_query().cloned();
            if let Ok(absolute) = Uri::from_parts(absolute) {
                *request.uri_mut() = absolute;
            }
            authorize(proxy, request);
        }
    }

    pub(super) async fn dial(&self) -> Result<Dialed> {
        let connected = tokio::time::timeout(self.timeout, self.connect()).await;
        connected
            .map_err(|_| anyhow!("no connection within {:?} (`connectTimeout`)", self.timeout))?
    }

    async fn connect(&self) -> Result<Dialed> {
        let stream = match &self.proxy {
            Some(proxy) => open(proxy.uri()).await.context("cannot reach the proxy")?,
            None => open(&self.origin).await?,
        };
        match (&self.tls, &self.proxy) {
            (None, _) => Ok(Dialed::Http1(Http1::over(stream).await?)),
            (Some(tls), None) => self.secure(tls, stream).await,
            (Some(tls), Some(proxy)) => self.secure(tls, self.tunnel(proxy, stream).await?).await,
        }
    }

    async fn secure(&self, tls: &TlsConnector, stream: impl Stream) -> Result<Dialed> {
        let name = ServerName::try_from(host(&self.origin).to_owned())?;
        let protocols = match self.offers_http2.load(Ordering::Relaxed) {
            true => vec![ALPN_HTTP2.into(), ALPN_HTTP1.into()],
            false => vec![ALPN_HTTP1.into()],
        };
        let stream = tls
            .with_alpn(protocols)
            .connect(name, stream)
            .await
            .context("TLS failed (for a private CA, set `caCertFile` or SSL_CERT_FILE)")?;
        if stream.get_ref().1.alpn_protocol() != Some(ALPN_HTTP2) {
            self.streams.store(1, Ordering::Relaxed);
            return Ok(Dialed::Http1(Http1::over(stream).await?));
        }
        self.server_chose_http2.store(true, Ordering::Relaxed);
        Ok(Dialed::Http2(
            Http2::over(Box::new(stream), self.expected_streams()).await?,
        ))
    }

    async fn tunnel(&self, proxy: &Intercept, stream: TcpStream) -> Result<impl Stream + use<>> {
        let target = format!(
            "{}:{}",
            self.origin.host().unwrap_or_default(),
            port(&self.origin)
        );
        let mut request = http::Request::connect(&target)
            .header(HOST, &target)
            .body(Frame::default())?;
        authorize(proxy, &mut request);
        let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
        tokio::spawn(connection.with_upgrades());
        let response = sender.send_request(request).await?;
        ensure!(
            response.status().is_success(),
            "the proxy answered {}",
            response.status()
        );
        Ok(TokioIo::new(hyper::upgrade::on(response).await?))
    }
}

pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Stream for S {}

fn authorize(proxy: &Intercept, request: &mut http::Request<Frame>) {
    if let Some(credentials) = proxy.basic_auth() {
        request
            .headers_mut()
            .insert(PROXY_AUTHORIZATION, credentials.clone());
    }
}

fn host(uri: &Uri) -> &str {
    uri.host().unwrap_or_default().trim_matches(['[', ']'])
}

fn port(uri: &Uri) -> u16 {
    uri.port_u16()
        .unwrap_or(if uri.scheme_str() == Some("https") {
            443
        } else {
            80
        })
}

async fn open(uri: &Uri) -> Result<TcpStream> {
    Ok(super::tcp::connect(host(uri), port(uri)).await?)
}
