//! OpenTelemetry spans: one for the process, and under it one for each call.

mod collector;
mod encoding;
mod exporter;

use std::time::SystemTime;

use super::{Finished, Verdict};
use crate::config::TracingSettings;
use collector::Collector;
use encoding::{CallSpan, Trace};
use exporter::Exporter;

/// Callers choose the names of methods and tools.
const MAX_NAME_BYTES: usize = 256;

pub struct Spans {
    exporter: Exporter,
    sample_rate: f64,
}

impl Spans {
    /// `None` when neither the config nor the environment names a collector.
    pub fn new(settings: Option<&TracingSettings>) -> anyhow::Result<Option<Self>> {
        let settings = settings.cloned().unwrap_or_default();
        let Some(collector) = Collector::new(&settings)? else {
            return Ok(None);
        };
        Ok(Some(Self {
            exporter: Exporter::start(collector, Trace::new(&settings))?,
            sample_rate: settings.sample_rate.unwrap_or(1.0),
        }))
    }

    pub(super) fn record(&self, call: &Finished<'_>) {
        let draw = || f64::from(getrandom::u32().unwrap_or(0)) / 2f64.powi(32);
        if self.sample_rate < 1.0 && draw() >= self.sample_rate {
            return;
        }
        // Not cut short, since half a secret would escape redaction.
        let name = |name: &str| match name.len() {
            ..=MAX_NAME_BYTES => name.into(),
            _ => "(too long)".into(),
        };
        self.exporter.push(CallSpan {
            server: call.server.into(),
            method: name(call.method),
            tool: call.tool.map(name),
            http_status: call.http_status.as_u16(),
            has_failed: call.verdict != Verdict::Answered,
            ended: SystemTime::now(),
            took: call.took,
        });
    }

    /// Ends the root span, and gives the collector a moment to take what is left.
    pub(super) async fn close(&self) {
        self.exporter.close().await;
    }
}
