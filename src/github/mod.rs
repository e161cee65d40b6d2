//! GitHub's own API: where it is, and the few questions that the gateway asks it.

mod api;
mod host;
mod repo;

pub use api::Api;
pub use host::Host;
pub use repo::{Repo, is_login};
