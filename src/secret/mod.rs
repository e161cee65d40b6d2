//! Secrets, and keeping them out of text that leaves the process.
//!
//! [`Secrets`] is a set of values and finds them. Each server and each source of tokens has one, for
//! what the server sends. [`redact`] uses the one of the whole process, for logs and errors.

mod beginnings;
mod everywhere;
mod set;
mod shape;

use std::fmt;

pub(crate) use everywhere::{excerpt, hidden_forms, hide_forms, hide_token, spare_name};
pub use everywhere::{hide, redact};
pub(crate) use set::Secrets;
pub(crate) use shape::looks_random;

pub const REDACTED: &str = "[REDACTED]";

/// A value that must not be printed. It has no `Display`, and its `Debug` hides it.
#[derive(Clone, PartialEq, Eq, Hash, serde::Deserialize)]
#[serde(transparent)]
pub struct Secret(String);

impl Secret {
    pub fn new(value: impl Into<String>) -> Self {
        Self(value.into())
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(REDACTED)
    }
}

/// Takes as long wherever the two differ.
pub fn are_equal(one: &[u8], other: &[u8]) -> bool {
    aws_lc_rs::constant_time::verify_slices_are_equal(one, other).is_ok()
}

/// `bytes` bytes from the kernel's generator, in hex.
#[expect(clippy::expect_used, reason = "no key is safe without randomness")]
pub fn random_hex(bytes: usize) -> String {
    let mut random = vec![0; bytes];
    getrandom::fill(&mut random).expect("the system's random generator failed");
    hex(&random)
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
