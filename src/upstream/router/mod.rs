//! Which client each message from a server is for.
//!
//! Clients choose their own request ids and progress tokens, so those of a shared link are replaced
//! on the way in and put back on the way out.

mod asks;
mod incoming;
mod muted;

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::audience::Audience;
use super::catalog::CatalogCache;
use super::endpoint::Endpoint;
use super::{Call, Client};
use crate::rpc::protocol::{Era, meta};
use crate::rpc::{Fault, FaultKind, Json, Object, Outcome, Request, Sink};

pub(super) struct Router {
    pub endpoint: Arc<Endpoint>,
    /// The one client of a link that is not shared.
    pub owner: Option<Arc<Client>>,
    pub audience: Audience,
    pub catalog: CatalogCache,
    calls: Mutex<Calls>,
    asks: asks::OpenAsks,
}

#[derive(Default)]
struct Calls {
    last_number: u64,
    pending: HashMap<u64, Pending>,
}

struct Pending {
    recipient: Recipient,
    /// The era that the server is spoken to in, which a bridge makes differ from the client's.
    era: Era,
    /// False for lists and the like, which do not make a server log or ask.
    does_work: bool,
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
    pub fn new(endpoint: Arc<Endpoint>, owner: Option<Arc<Client>>) -> Arc<Self> {
        Arc::new(Self {
            endpoint,
            owner,
            audience: Audience::default(),
            catalog: CatalogCache::default(),
            calls: Mutex::default(),
            asks: asks::OpenAsks::default(),
        })
    }

    /// Numbers `call`'s request, and expects its answer until [`Self::forget`].
    pub fn register(&self, call: &mut Call, era: Era) -> (u64, oneshot::Receiver<Outcome>) {
        let mut calls = self.calls.lock();
        calls.last_number += 1;
        let number = calls.last_number;
        let request = &mut call.request;
        let id = std::mem::replace(&mut request.id, number.into());
        let progress_token = self.owner.is_none().then(|| {
            request.params.edit_meta(|fields| {
                let token = fields.get(meta::PROGRESS_TOKEN)?.clone();
                fields.set(meta::PROGRESS_TOKEN, number);
                Some(token)
            })
        });
        let idle = [
            "initialize",
            "ping",
            "server/discover",
            "subscriptions/listen",
        ];
        let (answer, answered) = oneshot::channel();
        let pending = Pending {
            does_work: !request.method.ends_with("/list") && !idle.contains(&&*request.method),
            recipient: Recipient {
                number,
                client: call.client.clone(),
                sink: call.sink.clone(),
                id,
                progress_token: progress_token.flatten(),
            },
            era,
            answer,
        };
        calls.pending.insert(number, pending);
        (number, answered)
    }

    /// Whether the call was still waiting for its answer.
    pub fn forget(&self, number: u64) -> bool {
        self.calls.lock().pending.remove(&number).is_some()
    }

    fn settle(&self, number: u64, outcome: Outcome) {
        let pending = self.calls.lock().pending.remove(&number);
        if let Some(pending) = pending {
            let _ = pending.answer.send(outcome);
        }
    }

    /// Ends if the client cancels `call` while no request for it is with the server.
    pub async fn cancellation_of(&self, call: &Call) -> Fault {
        // Stands in for the call. A ping is never taken for the cause of a server's message.
        let mut idle = Request::new("ping", Object::new());
        idle.id = call.request.id.clone();
        let (number, ended) =
            self.register(&mut Call::quiet(call.client.clone(), idle), Era::Handshake);
        let _registered = Registered(self, number);
        match ended.await {
            Ok(Err(fault)) => fault,
            _ => std::future::pending().await,
        }
    }

    pub fn fail_all(&self, fault: &Fault) {
        for (_, pending) in self.calls.lock().pending.drain() {
            let _ = pending.answer.send(Err(fault.clone()));
        }
    }

    /// Ends `client`'s call with that id, and gives the number that the server knows it by.
    pub fn cancel(&self, client: &Client, id: &Json) -> Option<u64> {
        let is_meant = |call: &&Recipient| call.client.id == client.id && call.id == *id;
        let calls = self.calls.lock();
        let number = calls
            .pending
            .values()
            .map(|pending| &pending.recipient)
            .find(is_meant)?
            .number;
        drop(calls);
        self.settle(
            number,
            Err(Fault::new(
                FaultKind::Cancelled,
                "the client cancelled the call",
            )),
        );
        Some(number)
    }

    fn recipient(&self, number: u64) -> Option<Recipient> {
        Some(self.calls.lock().pending.get(&number)?.recipient.clone())
    }

    /// The call that made the server send something which names no call.
    fn cause(&self, could_have: impl Fn(&Pending) -> bool) -> Cause {
        let calls = self.calls.lock();
        let candidates = calls
            .pending
            .values()
            .filter(|call| call.does_work && could_have(call));
        let mut newest: Option<&Recipient> = None;
        for Pending { recipient, .. } in candidates {
            match newest {
                Some(other) if other.client.id != recipient.client.id => return Cause::Unknowable,
                Some(other) if other.number > recipient.number => {}
                _ => newest = Some(recipient),
            }
        }
        newest.cloned().map_or(Cause::NoCall, Cause::Call)
    }
}

struct Registered<'router>(&'router Router, u64);

impl Drop for Registered<'_> {
    fn drop(&mut self) {
        self.0.forget(self.1);
    }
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
