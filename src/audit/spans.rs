//! OpenTelemetry spans.

use super::Finished;
use crate::config::TracingSettings;

pub struct Spans;

impl Spans {
    /// `None` when neither the config nor the environment names a collector.
    pub fn new(_settings: Option<&TracingSettings>) -> anyhow::Result<Option<Self>> {
        Ok(None)
    }

    pub(super) fn record(&self, _call: &Finished<'_>) {}

    /// Ends the root span, and gives the collector a moment to take what is left.
    pub(super) async fn close(&self) {}
}
