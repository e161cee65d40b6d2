//! Counts for Prometheus. They cover this process since its start.

use std::collections::BTreeMap;

use foldhash::HashMap;
use parking_lot::Mutex;
use prometheus::{
    Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, Opts, Registry,
    Result, TextEncoder,
};

use super::usage::{MAX_NAME_BYTES, MAX_TOOLS_PER_SERVER, OTHERS};
use super::{Ending, Finished};
use crate::secret::redact;

const NAMESPACE: &str = "mcp_gateway";
const LABELS: [&str; 2] = ["server", "tool"];
const SECONDS: [f64; 10] = [0.005, 0.025, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 60.0, 300.0];
/// Past this many, a name must be answered to get a label, so made-up ones cannot crowd out real ones.
const MAX_UNPROVEN_TOOLS_PER_SERVER: usize = 100;

/// By source and outcome. Credentials are fetched where no [`super::Audit`] is at hand.
static TOKEN_FETCHES: Mutex<BTreeMap<[&str; 2], u64>> = Mutex::new(BTreeMap::new());

pub(crate) fn count_token_fetch(source: &'static str, has_succeeded: bool) {
    let outcome = if has_succeeded { "success" } else { "failure" };
    *TOKEN_FETCHES.lock().entry([source, outcome]).or_default() += 1;
}

pub(crate) struct Metrics {
    calls: IntCounterVec,
    errors: IntCounterVec,
    denials: IntCounterVec,
    latency: HistogramVec,
    access_denials: IntCounterVec,
    /// By server and tool. It bounds the labels.
    series: Mutex<HashMap<String, HashMap<String, Series>>>,
}

struct Series {
    calls: IntCounter,
    errors: IntCounter,
    denials: IntCounter,
    latency: Histogram,
}

fn named(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace(NAMESPACE)
}

impl Metrics {
    pub(super) fn new() -> Result<Self> {
        let counter = |name, help| IntCounterVec::new(named(name, help), &LABELS);
        let latency = HistogramOpts::from(named(
            "call_duration_seconds",
            "How long calls of a tool took.",
        ));
        Ok(Self {
            calls: counter("calls_total", "Calls of a tool, however they ended.")?,
            errors: counter(
                "call_errors_total",
                "Calls that failed, or whose result says so.",
            )?,
            denials: counter("call_denials_total", "Calls that a policy refused.")?,
            latency: HistogramVec::new(latency.buckets(SECONDS.into()), &LABELS)?,
            access_denials: IntCounterVec::new(
                named(
                    "access_denials_total",
                    "Requests for a server that no rule opens to their token.",
                ),
                &["server"],
            )?,
            series: Mutex::default(),
        })
    }

    pub(super) fn count(&self, call: &Finished<'_>) {
        let Some(tool) = call.tool else { return };
        let mut servers = self.series.lock();
        if let Some(series) = servers.get(call.server).and_then(|tools| tools.get(tool)) {
            return series.count(call);
        }
        let tools = servers.entry(call.server.into()).or_default();
        let room = match call.ending {
            Ending::Answered => MAX_TOOLS_PER_SERVER,
            Ending::Failed | Ending::Denied => MAX_UNPROVEN_TOOLS_PER_SERVER,
        };
        let fits = tools.len() < room
            && tool.len() <= MAX_NAME_BYTES
            && !tool.contains(char::is_control)
            && redact(tool) == tool;
        let labels = [call.server, if fits { tool } else { OTHERS }];
        let series = tools.entry(labels[1].into()).or_insert_with(|| Series {
            calls: self.calls.with_label_values(&labels),
            errors: self.errors.with_label_values(&labels),
            denials: self.denials.with_label_values(&labels),
            latency: self.latency.with_label_values(&labels),
        });
        series.count(call);
    }

    /// `server` must be one of the config's.
    pub fn count_access_denial(&self, server: &str) {
        self.access_denials.with_label_values(&[server]).inc();
    }

    /// Each of `gauges` is a name, its help and its value now.
    pub fn to_text(&self, gauges: &[(&str, &str, usize)]) -> Result<String> {
        let registry = Registry::new();
        let help = "Requests for a token: the job's own, one in exchange for it, or a user's at a provider.";
        let fetches =
            IntCounterVec::new(named("token_fetches_total", help), &["source", "outcome"])?;
        for (labels, count) in TOKEN_FETCHES.lock().iter() {
            fetches.with_label_values(labels).inc_by(*count);
        }
        for counter in [
            &self.calls,
            &self.errors,
            &self.denials,
            &self.access_denials,
            &fetches,
        ] {
            registry.register(Box::new(counter.clone()))?;
        }
        registry.register(Box::new(self.latency.clone()))?;
        for (name, help, value) in gauges {
            let gauge = IntGauge::with_opts(named(name, help))?;
            gauge.set(*value as i64);
            registry.register(Box::new(gauge))?;
        }
        TextEncoder::new().encode_to_string(&registry.gather())
    }
}

impl Series {
    fn count(&self, call: &Finished<'_>) {
        self.calls.inc();
        self.latency.observe(call.took.as_secs_f64());
        match call.ending {
            Ending::Answered => {}
            Ending::Failed => self.errors.inc(),
            Ending::Denied => self.denials.inc(),
        }
    }
}
