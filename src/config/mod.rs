//! Reading, checking and modelling the gateway's config.

mod model;

pub use model::*;
