//! What a caller may ask of a server, and what it may see of the answer.

mod breaker;
pub(crate) mod mounts;
mod names;

pub use crate::released::policy::*;
pub use breaker::Breaker;
pub(crate) use breaker::pause_asked_by;
pub use names::{Names, check_notification, check_unambiguous};
