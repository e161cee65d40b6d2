//! Kept-alive connections to one origin.
//!
//! hyper-util's pool is not used because it cannot say whether a failed request was written, and
//! only an unwritten one may be sent again.

use std::error::Error;
use std::io::ErrorKind;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use hyper::body::Incoming;
use parking_lot::Mutex;
use tokio_util::task::AbortOnDropHandle;

use super::dial::{Dialed, Dialer, Unanswered};
use super::http2::Http2;
use super::idle::{Idle, SPARE_DIAL_LIMIT};
use super::retry::means_nothing_listens;
use crate::rpc::Frame;

const SWEEP_INTERVAL: Duration = Duration::from_millis(250);

pub struct Pool(Arc<Connections>);

struct Connections {
    dialer: Dialer,
    idle: Mutex<Idle>,
    is_tended: AtomicBool,
}

#[derive(Debug)]
pub enum SendError {
    /// The server saw none of the request.
    Unreachable(anyhow::Error),
    Interrupted(hyper::Error),
}

impl SendError {
    /// Whether the server may just not be up yet. A wrong name or certificate does not count.
    pub(crate) fn may_pass(&self) -> bool {
        match self {
            Self::Interrupted(error) => {
                // rustls reports an alert, such as a demand for a client certificate, as invalid data.
                let cause = error.source().and_then(|cause| cause.downcast_ref());
                !error.is_parse() && cause.map(std::io::Error::kind) != Some(ErrorKind::InvalidData)
            }
            Self::Unreachable(error) => {
                let kind = error.downcast_ref().map(std::io::Error::kind);
                error.is::<hyper::Error>() || kind.is_some_and(means_nothing_listens)
            }
        }
    }
}

/// Its body goes on arriving for as long as it is held.
pub struct PooledResponse {
    pub head: http::response::Parts,
    pub body: Incoming,
    _lease: Option<Lease>,
}

enum Lease {
    Http1 { _reader: AbortOnDropHandle<()> },
    Http2 { _connection: Arc<Http2> },
}

impl Pool {
    pub fn new(dialer: Dialer) -> Self {
        Self(Arc::new(Connections {
            dialer,
            idle: Mutex::new(Idle::new()),
            is_tended: AtomicBool::new(false),
        }))
    }

    /// Runs `attempt` over HTTP/1.1, and stays with that if it succeeds. `None` if it fails, or if
    /// the server has never chosen HTTP/2.
    pub(crate) async fn retry_without_http2<T, E>(
        &self,
        attempt: impl Future<Output = Result<T, E>>,
    ) -> Option<T> {
        let withdrawal = self.0.dialer.withdraw_http2()?;
        let done = attempt.await.ok()?;
        withdrawal.make_lasting();
        Some(done)
    }

    pub async fn send(
        &self,
        mut request: http::Request<Frame>,
    ) -> Result<PooledResponse, SendError> {
        let Connections { dialer, idle, .. } = &*self.0;
        dialer.address(&mut request);
        loop {
            let kept = idle.lock().take(Instant::now());
            let kept = kept.filter(|connection| dialer.offers(connection));
            let is_reused = kept.is_some();
            let mut connection = match kept {
                Some(connection) => connection,
                None => Box::pin(dialer.dial())
                    .await
                    .map_err(SendError::Unreachable)?,
            };
            let answered = match &mut connection {
                Dialed::Http1(own) => own.send(request).await,
                Dialed::Http2(shared) => Box::pin(shared.send(request)).await,
            };
            let Unanswered { unseen, error } = match answered {
                Ok(response) => {
                    let (head, body) = response.into_parts();
                    let _lease = self.0.lend_until_read(connection);
                    return Ok(PooledResponse { head, body, _lease });
                }
                Err(unanswered) => unanswered,
            };
            idle.lock().forget(&connection);
            match unseen {
                Some(unseen) if is_reused => request = *unseen,
                Some(_) => return Err(SendError::Unreachable(error.into())),
                None => return Err(SendError::Interrupted(error)),
            }
        }
    }
}

impl Connections {
    /// Takes `connection` back as soon as it can carry another request.
    fn lend_until_read(self: &Arc<Self>, connection: Dialed) -> Option<Lease> {
        let lease = match connection {
            Dialed::Http1(mut own) if !own.is_ready() => {
                let connections = self.clone();
                let _reader = AbortOnDropHandle::new(tokio::spawn(async move {
                    own.finish_response().await;
                    if own.is_ready() {
                        connections.keep(Dialed::Http1(own));
                    }
                }));
                return Some(Lease::Http1 { _reader });
            }
            // The whole response came with its head.
            Dialed::Http1(_) => None,
            Dialed::Http2(ref shared) => Some(Lease::Http2 {
                _connection: shared.clone(),
            }),
        };
        self.keep(connection);
        lease
    }

    fn keep(self: &Arc<Self>, connection: Dialed) {
        let mut idle = self.idle.lock();
        idle.keep(connection, Instant::now());
        // A plain connection is quick to open, and a simple server may serve only one at a time.
        if !self.dialer.is_secure() {
            idle.end_spares();
        }
        if !self.is_tended.swap(true, Ordering::Relaxed) {
            tokio::spawn(tend(Arc::downgrade(self)));
        }
    }

    async fn open_spare(self: Arc<Self>) {
        let began = Instant::now();
        match tokio::time::timeout(SPARE_DIAL_LIMIT, self.dialer.dial()).await {
            Ok(Ok(spare)) => self.idle.lock().keep_spare(spare, began),
            // The next request finds out why, and has someone to tell.
            _ => self.idle.lock().end_spares(),
        }
    }
}

async fn tend(connections: Weak<Connections>) {
    loop {
        tokio::time::sleep(SWEEP_INTERVAL).await;
        let Some(connections) = connections.upgrade() else {
            return;
        };
        let (mut idle, now) = (connections.idle.lock(), Instant::now());
        idle.sweep(now);
        if idle.is_dormant() {
            return connections.is_tended.store(false, Ordering::Relaxed);
        }
        if idle.claim_spare(now) {
            tokio::spawn(connections.clone().open_spare());
        }
    }
}
