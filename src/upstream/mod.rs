//! Reaching MCP servers.
//!
//! An [`Upstream`] is a configured server. A [`Link`] is one conversation with it, which outlives
//! the `Connection`s that carry it: a process that crashed, a session that the server forgot.

mod audience;
mod backoff;
mod bridge;
mod catalog;
mod client;
mod connection;
pub mod container;
mod deadline;
mod feed;
mod greeting;
mod http;
mod later_page;
mod link;
mod outgoing;
mod pull;
mod router;
mod state;
mod stdio;
mod supervisor;
mod wire;

pub(crate) use bridge::listen_through;
pub use bridge::{Watched, listen, requested_uris};
pub use catalog::Catalog;
pub use client::{Call, Client, Identity};
pub(crate) use deadline::{Deadline, Expired};
pub use link::Link;
pub use state::{CredentialSource, Health};
pub(crate) use stdio::SHORT_SWITCHES;
pub use stdio::client_command;
pub use supervisor::{Phase, Upstream};
