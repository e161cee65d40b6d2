//! The sessions of handshake-era clients.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::endpoint::Endpoint;
use super::ongoing::Ongoing;
use super::replay::Recordings;
use crate::rpc::{Ask, Json, Response, Sink};
use crate::secret::random_hex;
use crate::upstream::{Client, Identity, Link};

const SWEEP_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct Session {
    pub client: Arc<Client>,
    /// One link on `/mcp/{server}`, and one for each server on `/mcp`.
    pub links: Vec<Arc<Link>>,
    pub version: String,
    pub recordings: Recordings,
    pub ongoing: Ongoing,
    endpoint: Endpoint,
    last_used: Mutex<Instant>,
    /// The server's requests that the client has yet to answer.
    asked: Mutex<HashMap<Json, oneshot::Sender<Response>>>,
}

impl Session {
    pub fn new(
        endpoint: Endpoint,
        client: Arc<Client>,
        links: Vec<Arc<Link>>,
        version: String,
    ) -> Self {
        Self {
            client,
            links,
            version,
            endpoint,
            last_used: Mutex::new(Instant::now()),
            asked: Mutex::default(),
            recordings: Recordings::default(),
            ongoing: Ongoing::default(),
        }
    }

    pub fn expect_answer(&self, ask: Ask) {
        let mut asked = self.asked.lock();
        asked.retain(|_, answer| !answer.is_closed());
        asked.insert(ask.request.id, ask.answer);
    }

    /// An answer that nobody waits for any more is dropped, as a server would drop it.
    pub fn take_answer(&self, response: Response) {
        if let Some(answer) = self.asked.lock().remove(&response.id) {
            let _ = answer.send(response);
        }
    }

    /// Clients of earlier revisions fail on an event with no data.
    pub fn takes_priming(&self) -> bool {
        self.version.as_str() >= "2025-11-25"
    }

    /// Also called when a request ends, since the time that it took was not idle.
    pub fn touch(&self) {
        *self.last_used.lock() = Instant::now();
    }

    /// A call or a stream in progress holds another reference.
    fn idle_for(self: &Arc<Self>) -> Duration {
        if Arc::strong_count(self) > 1 {
            Duration::ZERO
        } else {
            self.last_used.lock().elapsed()
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.links.iter().for_each(|link| link.leave(&self.client));
    }
}

/// The gateway chooses the keys, so a quick hash is safe.
type Table = foldhash::HashMap<String, Arc<Session>>;

pub struct Sessions {
    table: Arc<Mutex<Table>>,
    capacity: usize,
    timeout: Duration,
}

impl Sessions {
    pub fn new(capacity: usize, timeout: Duration) -> Self {
        let table = Arc::<Mutex<Table>>::default();
        let swept = Arc::downgrade(&table);
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(timeout.min(SWEEP_INTERVAL)).await;
                let Some(table) = swept.upgrade() else { return };
                table
                    .lock()
                    .retain(|_, session| session.idle_for() < timeout);
            }
        });
        Self {
            table,
            capacity,
            timeout,
        }
    }

    pub(super) fn insert(&self, session: Session) -> String {
        let id = random_hex(16);
        let mut table = self.table.lock();
        if table.len() >= self.capacity
            && let Some(evicted) = least_missed(&table)
        {
            end(&mut table, &evicted);
        }
        table.insert(id.clone(), Arc::new(session));
        id
    }

    /// Another caller's session, or another endpoint's, is as unknown as one that never was.
    pub(super) fn find(
        &self,
        id: &str,
        identity: &Identity,
        endpoint: &Endpoint,
    ) -> Option<Arc<Session>> {
        let table = self.table.lock();
        let session = table.get(id)?;
        let is_theirs =
            session.client.identity == *identity && session.endpoint.name() == endpoint.name();
        (is_theirs && session.idle_for() < self.timeout).then(|| {
            session.touch();
            session.clone()
        })
    }

    pub fn count(&self) -> usize {
        self.table.lock().len()
    }

    pub fn remove(&self, id: &str) {
        end(&mut self.table.lock(), id);
    }

    /// For a caller who has no request or stream open.
    pub fn remove_all_of(&self, identity: &Identity) {
        let mut table = self.table.lock();
        table.retain(|_, session| session.client.identity != *identity);
    }

    pub fn clear(&self) {
        for (_, session) in self.table.lock().drain() {
            session.client.set_stream(Sink::default());
        }
    }
}

fn end(table: &mut Table, id: &str) {
    if let Some(session) = table.remove(id) {
        session.client.set_stream(Sink::default());
        session.asked.lock().clear();
        session.ongoing.end();
        session.recordings.clear();
    }
}

/// The longest idle session of the caller who has the most, so that nobody can crowd out others.
fn least_missed(table: &Table) -> Option<String> {
    let mut counts = HashMap::<&Identity, usize>::new();
    for session in table.values() {
        *counts.entry(&session.client.identity).or_default() += 1;
    }
    let rank = |session: &Arc<Session>| {
        (
            counts.get(&session.client.identity).copied(),
            session.idle_for(),
        )
    };
    table
        .iter()
        .max_by_key(|(_, session)| rank(session))
        .map(|(id, _)| id.clone())
}
