//! Servers that are not guarded sources: whatever an agent sends them is a write.

use crate::config::{Secrecy, WriteSink};
use crate::rpc::{Fault, Notification, Object, Request};
use crate::upstream::requested_uris;

/// False for the handshake and for lists, which clients need whatever the agent has read.
pub fn carries_data(request: &Request) -> bool {
    match &*request.method {
        "initialize" | "server/discover" | "ping" | "logging/setLevel" => false,
        "tools/list" | "prompts/list" | "resources/list" | "resources/templates/list" => false,
        "subscriptions/listen" => !requested_uris(request).is_empty(),
        _ => true,
    }
}

/// Judges a write by an agent that has used a guarded server.
pub fn check(sink: Option<&WriteSink>, is_public: bool, secrecy: &Secrecy) -> Result<(), Fault> {
    let Some(sink) = sink else {
        return Err(violation(
            "the agent has used a guarded server, and this one has no `write-sink` policy. To allow it, the workflow's owner can add one to its `guard-policies`.",
        ));
    };
    let refused = secrecy.iter().filter(|tag| is_public || !sink.accepts(tag));
    let refused: Vec<_> = refused.map(String::as_str).collect();
    if refused.is_empty() {
        return Ok(());
    }
    let (obstacle, remedy) = match is_public {
        true => (
            "this sink is public",
            "set its `sink-visibility`, if it is really private",
        ),
        false => (
            "this sink's `accept` does not list that",
            "add that to `accept`",
        ),
    };
    Err(violation(&format!(
        "the agent may hold private data ({}), and {obstacle}. To allow it, the workflow's owner can {remedy}.",
        refused.join(", ")
    )))
}

/// gh-aw's prompts and reports know a refused write by this prefix.
pub fn violation(reason: &str) -> Fault {
    Fault::denied(format!("DIFC Violation: {reason}"))
}

/// A notification has no answer to be refused with, so it loses its data or is dropped.
pub fn without_data(sent: Notification) -> Option<Notification> {
    let params = match &*sent.method {
        "notifications/initialized" | "notifications/roots/list_changed" => Object::new(),
        // The link puts its own number in place of this id.
        "notifications/cancelled" => {
            Object::new().with("requestId", sent.params.get("requestId")?.clone())
        }
        _ => return None,
    };
    Some(Notification::new(sent.method, params))
}
