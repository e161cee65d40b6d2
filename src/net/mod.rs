//! The only way out: connections, one-shot calls, and what they trust.

pub mod body;
pub(crate) mod destination;
pub mod dial;
mod http1;
mod http2;
mod idle;
pub mod loopback;
pub(crate) mod one_shot;
pub mod pool;
pub(crate) mod retry;
pub(crate) mod single_flight;
pub(crate) mod tcp;
pub mod tls;

pub use crate::released::net::*;
pub(crate) use destination::is_fit_for_secrets;
pub use destination::{is_confidential, is_loopback, is_this_machine, printable};
