//! JSON-RPC as MCP uses it. Only the envelope is read; everything else stays the sender's bytes.

mod census;
mod envelope;
mod event;
mod exchange;
mod fault;
mod frame;
pub mod headers;
mod json;
pub mod lines;
mod message;
pub mod paging;
pub mod protocol;
mod scan;
mod sink;

pub use event::{Ask, Event};
pub use exchange::{Exchange, Outcome, Step};
pub use fault::{Fault, FaultKind, code};
pub use frame::Frame;
pub use json::{Json, Object};
pub use message::{Malformed, Message, Notification, Request, Response};
pub use sink::{EventQueue, Sink, Undelivered};
pub(crate) use sink::{let_readers_catch_up, queued_bytes};
