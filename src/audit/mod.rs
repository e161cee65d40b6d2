//! What the gateway writes down about its work.

pub mod console;
