//! The clients of a link that hear what the server says outside any call.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;

use super::Client;
use crate::rpc::protocol::LogLevel;
use crate::rpc::{Fault, Notification, Sink, Undelivered};

/// How long a reader may hold up a stream that others share.
pub(super) const STALL_LIMIT: Duration = Duration::from_secs(5);
const MAX_SUBSCRIPTIONS: usize = 1024;
const MAX_URI_BYTES: usize = 8 * 1024;

#[derive(Default)]
pub(super) struct Audience(Mutex<State>);

#[derive(Default)]
struct State {
    members: HashMap<u64, Member>,
    /// How many members subscribe to each resource.
    subscribers: HashMap<String, usize>,
    /// The most verbose level that any client asked for.
    log_level: Option<LogLevel>,
    roots_changer: Weak<Client>,
}

struct Member {
    client: Arc<Client>,
    uris: HashSet<String>,
}

impl State {
    fn member(&mut self, client: &Arc<Client>) -> &mut Member {
        let new = || Member {
            client: client.clone(),
            uris: HashSet::new(),
        };
        self.members.entry(client.id).or_insert_with(new)
    }

    /// Whether that was the last subscriber.
    fn release(&mut self, uri: &str) -> bool {
        let remaining = self.subscribers.get_mut(uri).map_or(0, |count| {
            *count -= 1;
            *count
        });
        remaining == 0 && self.subscribers.remove(uri).is_some()
    }
}

impl Audience {
    pub fn join(&self, client: &Arc<Client>) {
        self.0.lock().member(client);
    }

    /// Gives the resources that nobody subscribes to any more.
    pub fn leave(&self, client: &Client) -> Vec<String> {
        let mut state = self.0.lock();
        let uris = state
            .members
            .remove(&client.id)
            .map(|member| member.uris)
            .unwrap_or_default();
        uris.into_iter().filter(|uri| state.release(uri)).collect()
    }

    pub fn is_listening(&self) -> bool {
        self.0
            .lock()
            .members
            .values()
            .any(|member| member.client.stream().is_open())
    }

    pub fn subscribe(&self, client: &Arc<Client>, uri: &str) -> Result<(), Fault> {
        let mut state = self.0.lock();
        let uris = &mut state.member(client).uris;
        if uris.len() >= MAX_SUBSCRIPTIONS || uri.len() > MAX_URI_BYTES {
            return Err(Fault::invalid_params(format!(
                "a client may have {MAX_SUBSCRIPTIONS} subscriptions, each to a URI of at most {MAX_URI_BYTES} bytes"
            )));
        }
        if uris.insert(uri.to_owned()) {
            *state.subscribers.entry(uri.to_owned()).or_default() += 1;
        }
        Ok(())
    }

    /// Whether another client still subscribes to `uri`.
    pub fn unsubscribe(&self, client: &Client, uri: &str) -> bool {
        let mut state = self.0.lock();
        if state
            .members
            .get_mut(&client.id)
            .is_some_and(|member| member.uris.remove(uri))
        {
            state.release(uri);
        }
        state.subscribers.contains_key(uri)
    }

    pub fn uris(&self) -> Vec<String> {
        self.0.lock().subscribers.keys().cloned().collect()
    }

    pub fn log_level(&self) -> Option<LogLevel> {
        self.0.lock().log_level
    }

    /// Gives the level that the server must log at to satisfy every client.
    pub fn want_logs(&self, level: LogLevel) -> LogLevel {
        let mut state = self.0.lock();
        let lowest = state.log_level.map_or(level, |current| current.min(level));
        *state.log_level.insert(lowest)
    }

    pub fn roots_changed(&self, client: &Arc<Client>) {
        self.0.lock().roots_changer = Arc::downgrade(client);
    }

    /// The client whose change of roots makes the server ask for them.
    pub fn roots_changer(&self) -> Option<Arc<Client>> {
        self.0.lock().roots_changer.upgrade()
    }

    pub async fn tell(&self, notification: Notification, except: Option<u64>) {
        for client in self.interested(&notification, except) {
            let sent = client
                .stream()
                .send_within(notification.clone().into(), STALL_LIMIT)
                .await;
            if sent == Err(Undelivered::Stalled) {
                client.set_stream(Sink::default());
            }
        }
    }

    fn interested(&self, notification: &Notification, except: Option<u64>) -> Vec<Arc<Client>> {
        let state = self.0.lock();
        let uri = notification.params.string("uri").unwrap_or_default();
        // An update may name a part of the resource that was subscribed to.
        let covers = |subscribed: &String| {
            let rest = uri.strip_prefix(subscribed.as_str());
            rest.is_some_and(|rest| subscribed.ends_with('/') || rest.starts_with(['/', '#', '?']))
        };
        let wants = |member: &&Member| match &*notification.method {
            "notifications/message" => member.client.wants_log(&notification.params),
            "notifications/resources/updated" => {
                member.uris.contains(&*uri) || member.uris.iter().any(covers)
            }
            _ => true,
        };
        let others = state
            .members
            .values()
            .filter(|member| Some(member.client.id) != except);
        others
            .filter(wants)
            .map(|member| member.client.clone())
            .collect()
    }
}
