//! HTTP up to the MCP endpoints: the listener, TLS, routes, admission and health.

mod admission;
mod callers;
mod client_socket;
mod cors;
mod health;
mod listener;
mod routes;
mod site;
mod tls;

pub(super) use callers::Callers;
pub use listener::Listener;
pub(super) use listener::Service;
pub(super) use site::{Disclosure, Site};
pub use tls::Tls;
