//! Which client each message from a server is for.
//!
//! Clients choose their own request ids and progress tokens, so those of a shared link are replaced
//! on the way in and put back on the way out.

mod asks;
mod incoming;
mod muted;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::audience::Audience;
use super::catalog::CatalogCache;
use super::deadline::Pause;
use super::state::UpstreamState;
use super::wire::Wire;
use super::{Call, Client, Deadline};
use crate::credentials::Credential;
use crate::rpc::protocol::{Era, meta};
use crate::rpc::{Fault, Json, Outcome, Request, Sink};

/// How long a server may go on working on a call that was cancelled or timed out.
const WIND_DOWN: Duration = Duration::from_secs(5);
/// Past these, the oldest is forgotten.
const MAX_ABANDONED: usize = 4096;
const MAX_TASKS: usize = 1024;

pub(super) struct Router {
    pub upstream: Arc<UpstreamState>,
    /// The one client of a link that is not shared.
    pub owner: Option<Arc<Client>>,
    pub audience: Audience,
    pub catalog: CatalogCache,
    pub credential: Option<Arc<dyn Credential>>,
    calls: Mutex<Calls>,
    asks: asks::OpenAsks,
}

pub(super) struct Registered {
    pub number: u64,
    /// The request with `number` for its progress token, if it has one and the link is shared.
    pub rewritten: Option<Box<Request>>,
    pub answered: oneshot::Receiver<Outcome>,
}

#[derive(Default)]
struct Calls {
    last_number: u64,
    pending: HashMap<u64, Pending>,
    /// Whose each call was, and when it was given up. It may still be what makes the server speak.
    abandoned: BTreeMap<u64, (u64, Instant)>,
    /// Calls that were answered with a task, whose progress goes on.
    tasks: BTreeMap<u64, Recipient>,
}

struct Pending {
    recipient: Recipient,
    /// The era that the server is spoken to in, which a bridge makes differ from the client's.
    era: Era,
    /// False for lists and the like, which do not make a server log or ask.
    does_work: bool,
    /// The number of the newest call when this one last asked its client something.
    asked_after: Option<u64>,
    starts_task: bool,
    deadline: Option<Deadline>,
    /// The progress token as the server knows it, if progress renews the deadline.
    renewed_by: Option<Json>,
    answer: oneshot::Sender<Outcome>,
}

#[derive(Clone)]
struct Recipient {
    number: u64,
    client: Arc<Client>,
    sink: Sink,
    id: Json,
    progress_token: Option<Json>,
}

impl Router {
    pub fn new(
        upstream: Arc<UpstreamState>,
        owner: Option<Arc<Client>>,
        credential: Option<Arc<dyn Credential>>,
    ) -> Arc<Self> {
        Arc::new(Self {
            upstream,
            owner,
            credential,
            audience: Audience::default(),
            catalog: CatalogCache::default(),
            calls: Mutex::default(),
            asks: asks::OpenAsks::default(),
        })
    }

    /// A copy of what the server `said`, if that quotes a credential of its own, which no client may see.
    pub fn conceal(&self, said: &Json) -> Option<Json> {
        let concealed = said.without(&self.upstream.secrets);
        let credential = self.credential.as_ref();
        (credential.and_then(|it| it.conceal(concealed.as_ref().unwrap_or(said)))).or(concealed)
    }

    /// Numbers `call`'s request, and expects its answer until [`Self::forget`].
    pub fn register(&self, call: &Call, deadline: Option<&Deadline>, era: Era) -> Registered {
        let mut calls = self.calls.lock();
        calls.last_number += 1;
        let (number, request) = (calls.last_number, &call.request);
        let renewable = deadline.filter(|it| it.is_renewable());
        // Queued notifications carry it, and may outlast the request.
        let clients_token = || {
            Some(
                request
                    .params
                    .get("_meta")?
                    .get(meta::PROGRESS_TOKEN)?
                    .detached(),
            )
        };
        let progress_token = self.owner.is_none().then(clients_token).flatten();
        let rewritten = progress_token.as_ref().map(|_| {
            let mut own = Box::new(request.clone());
            own.params
                .edit_meta(|fields| fields.set(meta::PROGRESS_TOKEN, number));
            own
        });
        let idle = [
            "initialize",
            "ping",
            "server/discover",
            "subscriptions/listen",
        ];
        let (answer, answered) = oneshot::channel();
        let pending = Pending {
            renewed_by: renewable.and_then(|_| match rewritten {
                Some(_) => Some(number.into()),
                None => clients_token(),
            }),
            deadline: deadline.cloned(),
            asked_after: None,
            starts_task: request.params.get("task").is_some(),
            does_work: !request.method.ends_with("/list") && !idle.contains(&&*request.method),
            recipient: Recipient {
                number,
                client: call.client.clone(),
                sink: call.sink.clone(),
                id: request.id.clone(),
                progress_token,
            },
            era,
            answer,
        };
        calls.pending.insert(number, pending);
        Registered {
            number,
            rewritten,
            answered,
        }
    }

    /// Stops expecting an answer, because the wire gave one or failed.
    pub fn forget(&self, number: u64) {
        self.calls.lock().finish(number);
    }

    /// Gives up on a call, and says whether it was still waiting for its answer.
    pub fn abandon(&self, number: u64) -> bool {
        self.calls.lock().abandon(number).is_some()
    }

    fn settle(&self, number: u64, outcome: Outcome) {
        let mut calls = self.calls.lock();
        calls.abandoned.remove(&number);
        if let Some(answer) = calls.finish(number) {
            let _ = answer.send(outcome);
        }
    }

    /// Waits until `wire` is no longer wanted. At shutdown, calls still in progress are told why.
    pub async fn until_released(&self, wire: &Wire) {
        wire.released.cancelled().await;
        if self.upstream.closing.is_cancelled() {
            let reason = "the gateway is shutting down, and the call did not finish in time";
            for (_, pending) in self.calls.lock().pending.drain() {
                let _ = pending.answer.send(Err(Fault::unavailable(reason)));
            }
        }
    }

    /// The process that ran them is gone.
    pub fn forget_abandoned(&self) {
        self.calls.lock().abandoned.clear();
    }

    /// Ends `client`'s call with that id, and gives the number that the server knows it by.
    pub fn cancel(&self, client: &Client, id: &Json) -> Option<u64> {
        let is_meant = |call: &&Recipient| call.client.id == client.id && call.id == *id;
        let mut calls = self.calls.lock();
        let number = calls
            .pending
            .values()
            .map(|pending| &pending.recipient)
            .find(is_meant)?
            .number;
        let _ = calls.abandon(number)?.answer.send(Err(Fault::cancelled()));
        Some(number)
    }

    fn progress_recipient(&self, number: u64) -> Option<Recipient> {
        self.recipient(number)
            .or_else(|| self.calls.lock().tasks.get(&number).cloned())
    }

    fn recipient(&self, number: u64) -> Option<Recipient> {
        Some(self.calls.lock().pending.get(&number)?.recipient.clone())
    }

    /// The call that made the server send something which names no call.
    fn cause(&self, could_have: impl Fn(&Pending) -> bool) -> Cause {
        let calls = self.calls.lock();
        let candidates = || {
            calls
                .pending
                .values()
                .filter(|call| call.does_work && could_have(call))
        };
        let newest = candidates()
            .map(|call| &call.recipient)
            .max_by_key(|call| call.number);
        let mut winding_down = calls
            .abandoned
            .values()
            .filter(|(_, since)| since.elapsed() < WIND_DOWN);
        let Some(newest) = newest else {
            return winding_down
                .next()
                .map_or(Cause::NoCall, |_| Cause::Unknowable);
        };
        // A 2026-07-28 client need never answer. A call that was already waiting for one is blocked.
        let is_parked = |call: &Pending| {
            call.recipient.client.era == Era::Stateless
                && call.asked_after.is_some_and(|then| then < newest.number)
        };
        let running = candidates()
            .filter(|call| !is_parked(call))
            .map(|call| call.recipient.client.id);
        match running
            .chain(winding_down.map(|(client, _)| *client))
            .all(|client| client == newest.client.id)
        {
            true => Cause::Call(newest.clone()),
            false => Cause::Unknowable,
        }
    }

    fn renew_deadline(&self, progress_token: &Json) {
        let is_meant = |token: &Json| {
            token == progress_token
                || number_of(token).is_some_and(|it| Some(it) == number_of(progress_token))
        };
        let calls = self.calls.lock();
        let meant = calls
            .pending
            .values()
            .filter(|call| call.renewed_by.as_ref().is_some_and(is_meant));
        meant
            .flat_map(|call| &call.deadline)
            .for_each(Deadline::renew);
    }

    /// Stops the clock of each call that a question to `client` may belong to.
    fn pause_deadlines(&self, client: &Client, origin: Option<u64>) -> Vec<Pause> {
        let may_have_asked = |call: &&Pending| match origin {
            Some(number) => call.recipient.number == number,
            None => call.does_work && call.recipient.client.id == client.id,
        };
        let calls = self.calls.lock();
        let candidates = calls.pending.values().filter(may_have_asked);
        candidates
            .flat_map(|call| &call.deadline)
            .map(Deadline::pause)
            .collect()
    }

    /// Notes that a call now waits for its client, or with `false` that it runs again.
    fn mark_asking(&self, number: u64, is_asking: bool) {
        let calls = &mut *self.calls.lock();
        if let Some(pending) = calls.pending.get_mut(&number) {
            pending.asked_after = is_asking.then_some(calls.last_number);
        }
    }
}

impl Calls {
    fn finish(&mut self, number: u64) -> Option<oneshot::Sender<Outcome>> {
        let Pending {
            recipient,
            starts_task,
            answer,
            ..
        } = self.pending.remove(&number)?;
        if starts_task && recipient.progress_token.is_some() {
            let later = Recipient {
                sink: Sink::default(),
                id: Json::NULL,
                ..recipient
            };
            insert_bounded(&mut self.tasks, MAX_TASKS, number, later);
        }
        Some(answer)
    }

    fn abandon(&mut self, number: u64) -> Option<Pending> {
        let pending = self.pending.remove(&number)?;
        if pending.does_work && pending.asked_after.is_none() {
            self.abandoned
                .retain(|_, (_, since)| since.elapsed() < WIND_DOWN);
            insert_bounded(
                &mut self.abandoned,
                MAX_ABANDONED,
                number,
                (pending.recipient.client.id, Instant::now()),
            );
        }
        Some(pending)
    }
}

fn insert_bounded<T>(map: &mut BTreeMap<u64, T>, limit: usize, number: u64, value: T) {
    if map.len() >= limit {
        map.pop_first();
    }
    map.insert(number, value);
}

enum Cause {
    Call(Recipient),
    NoCall,
    /// Several clients have calls in progress.
    Unknowable,
}

/// The gateway's number for a call. Some servers hand a numeric id back as a string.
pub(super) fn number_of(id: &Json) -> Option<u64> {
    id.text().trim_matches('"').parse().ok()
}
