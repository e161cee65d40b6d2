//! Routes, sessions and the two protocol eras.

mod progress;

pub use progress::{Progress, Ready};
