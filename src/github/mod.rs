//! GitHub's own API: where it is, the gateway's questions to it, and relaying others' requests.

mod api;
mod host;
pub(crate) mod quota;
pub(crate) mod relay;
mod repo;

pub use crate::released::github::*;
pub use api::Api;
pub use host::Host;
pub(crate) use quota::Quota;
pub use repo::{Repo, is_login};
