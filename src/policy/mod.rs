//! What a caller may ask of a server, and what it may see of the answer.

mod breaker;
mod guard;
pub(crate) mod mounts;
mod names;

pub use breaker::Breaker;
pub(crate) use guard::api;
pub use guard::{Guards, Offline};
pub use names::{Names, check_notification, check_unambiguous};
