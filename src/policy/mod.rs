//! What a caller may ask of a server, and what it may see of the answer.

mod names;

pub use names::{Names, check_notification, check_unambiguous};
