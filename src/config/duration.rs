//! Timeouts: whole seconds, or a string such as `500ms` or `1h30m`.

use std::time::Duration;

use serde::{Deserialize, Deserializer};
use serde_json::Value;

/// Longer ones are cut to this, so that adding one to the clock cannot overflow.
pub const LONGEST: Duration = Duration::from_secs(365 * 24 * 3600);

pub const EXPECTED: &str = r#"expected seconds, or a duration such as "500ms", "2m" or "1h30m""#;

/// Zero and the empty string are unset, and inherit.
#[derive(Default, Clone, Copy)]
pub struct Timeout(pub Option<Duration>);

impl Timeout {
    pub fn parse(text: &str) -> Option<Self> {
        let duration = match text.trim() {
            "" => Duration::ZERO,
            text => text
                .parse()
                .map(Duration::from_secs)
                .or(humantime::parse_duration(text))
                .ok()?,
        };
        Some(Self((!duration.is_zero()).then(|| duration.min(LONGEST))))
    }

    pub fn from_value(value: &Value) -> Option<Self> {
        match value {
            Value::String(text) => Self::parse(text),
            other => Self::parse(&other.as_u64()?.to_string()),
        }
    }
}

impl<'de> Deserialize<'de> for Timeout {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_value(&Value::deserialize(deserializer)?)
            .ok_or_else(|| serde::de::Error::custom(EXPECTED))
    }
}
