//! JSON-RPC as MCP uses it. Only the envelope is read; everything else stays the sender's bytes.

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

pub use exchange::{Ask, Event, Exchange, Outcome, Sink, Step, Undelivered};
pub use fault::{Fault, FaultKind, code};
pub use frame::Frame;
pub use json::{Json, Object};
pub use message::{Malformed, Message, Notification, Request, Response};
