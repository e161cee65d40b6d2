//! The callers who came with a token. They may be any number, so what the gateway keeps for each
//! is counted here, and released from here.

use std::collections::HashMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use tokio::time::Instant;

use super::Gateway;
use crate::config::GatewayConfig;
use crate::inbound::{Caller, Rejection};
use crate::policy::Breaker;
use crate::upstream::Identity;

/// With streams. It keeps one caller from taking all of the gateway's connections.
const MAX_OPEN_REQUESTS: usize = 256;
const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct Callers {
    table: Mutex<HashMap<Identity, Arc<Known>>>,
    capacity: usize,
    timeout: Duration,
}

struct Known {
    last_seen: Mutex<Instant>,
    /// Of the longest-lived token that it has shown.
    expires: Mutex<SystemTime>,
    /// By server. One caller's rate limit must not pause the others.
    breakers: HashMap<String, Breaker>,
}

impl Known {
    /// `None` while it has a request or a stream open.
    fn idle_for(self: &Arc<Self>) -> Option<Duration> {
        (Arc::strong_count(self) == 1).then(|| self.last_seen.lock().elapsed())
    }
}

/// One open request. It keeps its caller's sessions and processes from being released.
pub(super) struct Presence(Arc<Known>);

impl Presence {
    pub fn breaker(&self, server: &str) -> Option<&Breaker> {
        self.0.breakers.get(server)
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        *self.0.last_seen.lock() = Instant::now();
    }
}

impl Callers {
    pub fn new(config: &GatewayConfig) -> Self {
        Self {
            table: Mutex::default(),
            capacity: config.max_callers,
            timeout: config.caller_timeout,
        }
    }
}

impl Gateway {
    /// `None` for the holder of a key: the config bounds their number, and they are never released.
    pub(super) fn receive(&self, caller: &Caller) -> Result<Option<Arc<Presence>>, Rejection> {
        let Some(expires) = caller.expires else {
            return Ok(None);
        };
        let Callers { capacity, .. } = self.callers;
        let mut table = self.callers.table.lock();
        if table.len() >= capacity && !table.contains_key(&caller.identity) {
            // Only one whose token has run out, so that newcomers cannot end anyone's work.
            let now = SystemTime::now();
            let longest_gone = table
                .iter()
                .filter(|(_, known)| *known.expires.lock() <= now)
                .filter_map(|(identity, known)| Some((known.idle_for()?, identity)))
                .max();
            let Some(identity) = longest_gone.map(|(_, identity)| identity.clone()) else {
                let reason = format!(
                    "The gateway is serving {capacity} callers, which is its `maxCallers`; try again later"
                );
                return Err(Rejection::Unavailable(reason.into()));
            };
            table.remove(&identity);
            self.release(&identity);
        }
        let known = table.entry(caller.identity.clone()).or_insert_with(|| {
            let breakers = self
                .backends
                .iter()
                .map(|(name, backend)| (name.clone(), Breaker::new(&backend.config.shaping)));
            Arc::new(Known {
                last_seen: Mutex::new(Instant::now()),
                expires: Mutex::new(expires),
                breakers: breakers.collect(),
            })
        });
        if Arc::strong_count(known) > MAX_OPEN_REQUESTS {
            let reason = format!("This caller has {MAX_OPEN_REQUESTS} requests and streams open");
            return Err(Rejection::Unavailable(reason.into()));
        }
        let mut latest = known.expires.lock();
        *latest = expires.max(*latest);
        Ok(Some(Arc::new(Presence(known.clone()))))
    }

    pub(super) async fn release_idle_callers(gateway: Weak<Self>) {
        while let Some(timeout) = gateway.upgrade().map(|gateway| gateway.sweep()) {
            tokio::time::sleep(timeout.min(SWEEP_INTERVAL)).await;
        }
    }

    /// Gives the timeout that it applied.
    fn sweep(&self) -> Duration {
        let timeout = self.callers.timeout;
        let mut table = self.callers.table.lock();
        for (identity, _) in table.extract_if(|_, known| known.idle_for() >= Some(timeout)) {
            self.release(&identity);
        }
        timeout
    }

    fn release(&self, identity: &Identity) {
        log::info!("released the sessions and processes of {identity}, who was idle");
        // Before the sessions, which would send their farewells to a link that is still up.
        for backend in self.backends.values() {
            backend.release(identity);
        }
        self.sessions.remove_all_of(identity);
        self.listings.forget(identity);
    }
}
