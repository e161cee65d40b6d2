//! Kept-alive connections to one origin.
//!
//! hyper-util's pool is not used because it cannot say whether a failed request was written, and
//! only an unwritten one, or one with no effect, may be sent again.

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
use super::single_flight::SingleFlight;
use crate::rpc::Frame;

const SWEEP_INTERVAL: Duration = Duration::from_millis(250);
/// How many new connections may turn away the same request, each before it has served any other.
const MAX_FRUITLESS_DIALS: u32 = 2;

pub struct Pool(Arc<Connections>);

struct Connections {
    dialer: Dialer,
    idle: Mutex<Idle>,
    shared_dial: Mutex<SharedDial>,
    is_tended: AtomicBool,
}

/// The latest dial of a connection that is expected to speak HTTP/2.
#[derive(Default)]
struct SharedDial {
    /// Gives `None` if the server chose HTTP/1.1 this time.
    dial: SingleFlight<Result<Option<Arc<Http2>>, Arc<anyhow::Error>>>,
    waiters: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// The request may have an effect, so it is sent again only if the server did nothing with it.
    Act,
    /// It has none, so it is sent once more if its connection breaks.
    Read,
    /// A read that is no sign of an agent at work, and so asks for no spare connections.
    Upkeep,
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
            shared_dial: Mutex::default(),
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

    pub async fn send(&self, request: http::Request<Frame>) -> Result<PooledResponse, SendError> {
        self.send_for(Purpose::Act, request).await
    }

    pub(crate) async fn send_for(
        &self,
        purpose: Purpose,
        mut request: http::Request<Frame>,
    ) -> Result<PooledResponse, SendError> {
        let Connections { dialer, idle, .. } = &*self.0;
        dialer.address(&mut request);
        let mut copy = (purpose != Purpose::Act).then(|| Box::new(request.clone()));
        let (mut fruitless_dials, mut needs_new) = (0, false);
        loop {
            let kept = (!needs_new).then(|| idle.lock().take(Instant::now()));
            let kept = kept
                .flatten()
                .filter(|connection| dialer.offers(connection));
            let is_dialed = kept.is_none();
            let mut connection = match kept {
                Some(connection) => connection,
                None => Box::pin(self.0.open())
                    .await
                    .map_err(SendError::Unreachable)?,
            };
            let (is_first, answered) = match &mut connection {
                Dialed::Http1(own) => (is_dialed, own.send(request).await),
                Dialed::Http2(shared) => {
                    (shared.requests() == 0, Box::pin(shared.send(request)).await)
                }
            };
            let Unanswered { unseen, error } = match answered {
                Ok(response) => {
                    let (head, body) = response.into_parts();
                    let _lease = self.0.lend_until_read(connection, purpose);
                    return Ok(PooledResponse { head, body, _lease });
                }
                Err(unanswered) => unanswered,
            };
            idle.lock().forget(&connection);
            fruitless_dials += u32::from(is_first);
            request = *match unseen {
                Some(unseen) if fruitless_dials < MAX_FRUITLESS_DIALS => unseen,
                Some(_) => return Err(SendError::Unreachable(error.into())),
                None => {
                    let error = SendError::Interrupted(error);
                    // The others that were kept may have ended in the same way.
                    needs_new = true;
                    copy.take().filter(|_| error.may_pass()).ok_or(error)?
                }
            };
        }
    }
}

impl Connections {
    /// A new connection. Requests that need one at the same time share it, as far as it has room.
    async fn open(self: &Arc<Self>) -> anyhow::Result<Dialed> {
        let mut connection = None;
        if let streams @ 2.. = self.dialer.expected_streams() {
            connection = self.share_dial(streams).await?.map(Dialed::Http2);
        }
        let connection = match connection {
            Some(shared) => shared,
            None => self.dialer.dial().await?,
        };
        if let Dialed::Http2(shared) = &connection {
            self.keep(Dialed::Http2(shared.clone()), Purpose::Upkeep);
        }
        Ok(connection)
    }

    async fn share_dial(self: &Arc<Self>, streams: usize) -> anyhow::Result<Option<Arc<Http2>>> {
        let dial = {
            let mut shared = self.shared_dial.lock();
            if shared.waiters >= streams || shared.dial.under_way().is_none() {
                *shared = SharedDial::default();
            }
            shared.waiters += 1;
            let this = self.clone();
            shared.dial.join(|| async move {
                match this.dialer.dial().await? {
                    Dialed::Http2(shared) => Ok(Some(shared)),
                    Dialed::Http1(_) => Ok(None),
                }
            })
        };
        dial.await?.map_err(|error| {
            // Each waiter gets a copy, which must still tell whether the failure may pass.
            let kind = error.downcast_ref().map(std::io::Error::kind);
            std::io::Error::new(kind.unwrap_or(ErrorKind::Other), format!("{error:#}")).into()
        })
    }

    /// Takes `connection` back as soon as it can carry another request.
    fn lend_until_read(self: &Arc<Self>, connection: Dialed, purpose: Purpose) -> Option<Lease> {
        let lease = match connection {
            Dialed::Http1(mut own) if !own.is_ready() => {
                let connections = self.clone();
                let _reader = AbortOnDropHandle::new(tokio::spawn(async move {
                    own.finish_response().await;
                    if own.is_ready() {
                        connections.keep(Dialed::Http1(own), purpose);
                    }
                }));
                return Some(Lease::Http1 { _reader });
            }
            // The whole response came with its head.
            Dialed::Http1(_) => None,
            Dialed::Http2(ref shared) => {
                self.dialer.learn_from(shared);
                Some(Lease::Http2 {
                    _connection: shared.clone(),
                })
            }
        };
        self.keep(connection, purpose);
        lease
    }

    fn keep(self: &Arc<Self>, connection: Dialed, purpose: Purpose) {
        let (mut idle, now) = (self.idle.lock(), Instant::now());
        idle.keep(connection, now);
        // A plain connection is quick to open, and a simple server may serve only one at a time.
        if self.dialer.is_secure() && purpose != Purpose::Upkeep {
            idle.want_spares(now);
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
