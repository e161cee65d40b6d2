//! Accepting connections.

use std::convert::Infallible;
use std::error::Error;
use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use bytes::Bytes;
use futures_util::FutureExt;
use hyper::body::{Body, Incoming};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use rustix::process::{Resource, getrlimit, setrlimit};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Semaphore;
use tokio_util::task::TaskTracker;

use super::client_socket::ClientSocket;
use super::tls::Tls;

const MAX_CONNECTIONS: usize = 8192;
const BACKLOG: u32 = 1024;
const MAX_HEADER_BYTES: usize = 64 * 1024;
/// Each connection may need another to its server.
const WANTED_DESCRIPTORS: u64 = 4 * MAX_CONNECTIONS as u64;

/// What a listener's requests go to.
pub(in crate::server) trait Service: Send + Sync + 'static {
    type Body: Body<Data = Bytes, Error: Into<Box<dyn Error + Send + Sync>>> + Send + 'static;

    fn answer(
        &self,
        request: http::Request<Incoming>,
        peer: IpAddr,
    ) -> impl Future<Output = http::Response<Self::Body>> + Send;

    /// How long a client may go without reading.
    fn client_timeout(&self) -> Duration;

    fn connections(&self) -> &TaskTracker;

    /// Ends when connections are to close after the reply that they are sending.
    fn closed(&self) -> impl Future<Output = ()> + Send;
}

pub struct Listener {
    socket: TcpListener,
    pub address: SocketAddr,
}

impl Listener {
    pub async fn bind(address: &str) -> Result<Self> {
        let bound = async {
            let found = tokio::net::lookup_host(address)
                .await?
                .min_by_key(SocketAddr::is_ipv6);
            let found = found.ok_or(ErrorKind::NotFound)?;
            let socket = if found.is_ipv4() {
                TcpSocket::new_v4()?
            } else {
                TcpSocket::new_v6()?
            };
            socket.set_reuseaddr(true)?;
            crate::net::tcp::keep_alive(&socket);
            socket.bind(found)?;
            let socket = socket.listen(BACKLOG)?;
            Ok(Self {
                address: socket.local_addr()?,
                socket,
            })
        };
        bound.await.map_err(|error: std::io::Error| match error.kind() {
            ErrorKind::AddrInUse => anyhow!(
                "cannot listen on {address}: the port is already in use; stop what is using it, or choose another (on the command line, 0 picks a free one)"
            ),
            _ => anyhow!("cannot listen on {address}, which must be HOST:PORT on this machine: {error}"),
        })
    }

    /// Where this machine reaches the listener.
    pub fn local_address(&self) -> SocketAddr {
        let ip = Some(self.address.ip()).filter(|ip| !ip.is_unspecified());
        SocketAddr::new(
            ip.unwrap_or(IpAddr::V4(Ipv4Addr::LOCALHOST)),
            self.address.port(),
        )
    }

    pub(in crate::server) async fn accept_for(self, site: Arc<impl Service>, tls: Option<Tls>) {
        raise_descriptor_limit();
        let tls = tls.map(Arc::new);
        let slots = Arc::new(Semaphore::new(MAX_CONNECTIONS));
        while let Ok(slot) = slots.clone().acquire_owned().await {
            match self.socket.accept().await {
                Ok((stream, peer)) => {
                    let connection = open(site.clone(), peer.ip(), stream, tls.clone());
                    site.connections().spawn(async move {
                        connection.await;
                        drop(slot);
                    });
                }
                Err(error) => {
                    log::warn!("cannot accept a connection: {error}");
                    // Out of descriptors, most likely; trying again at once would spin.
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }
}

async fn open(site: Arc<impl Service>, peer: IpAddr, stream: TcpStream, tls: Option<Arc<Tls>>) {
    let _ = stream.set_nodelay(true);
    let stream = ClientSocket::new(stream, site.client_timeout());
    let Some(tls) = tls else {
        return converse(site, peer, stream.taking_turns()).await;
    };
    // Boxed, so that a plain connection does not carry the size of a TLS session.
    Box::pin(async {
        match tls.accept(stream).await {
            Ok(stream) => converse(site, peer, stream).await,
            Err(error) => log::debug!("a TLS handshake failed: {error}"),
        }
    })
    .await;
}

async fn converse(
    site: Arc<impl Service>,
    peer: IpAddr,
    stream: impl AsyncRead + AsyncWrite + Unpin,
) {
    let service = service_fn(|request| site.answer(request, peer).map(Ok::<_, Infallible>));
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        // Also how long a connection may be idle, so it is longer than clients keep theirs.
        .header_read_timeout(2 * site.client_timeout())
        .max_header_size(MAX_HEADER_BYTES)
        .serve_connection(TokioIo::new(stream), service);
    let mut connection = std::pin::pin!(connection);
    tokio::select! {
        biased;
        _ = &mut connection => return,
        () = site.closed() => connection.as_mut().graceful_shutdown(),
    }
    let _ = connection.await;
}

fn raise_descriptor_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    let wanted = limit.maximum.map_or(WANTED_DESCRIPTORS, |maximum| {
        maximum.min(WANTED_DESCRIPTORS)
    });
    if limit.current.is_some_and(|current| current < wanted) {
        limit.current = Some(wanted);
        let _ = setrlimit(Resource::Nofile, limit);
    }
}
