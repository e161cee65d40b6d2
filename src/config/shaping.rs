//! What happens to a server's results on their way back, and where spans go.

use indexmap::IndexMap;
use serde::Deserialize;

use crate::secret::Secret;

/// The settings of one server.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct ServerShaping {
    /// jq programs, by tool. Each is known to compile.
    pub tool_response_filters: IndexMap<String, String>,
    /// 0 asks for the default.
    pub rate_limit_threshold: u64,
    /// In seconds; 0 asks for the default.
    pub rate_limit_cooldown: u64,
}

/// The settings under `gateway`.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct PayloadSettings {
    pub payload_dir: Option<std::path::PathBuf>,
    pub payload_path_prefix: Option<String>,
    pub payload_size_threshold: Option<usize>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct TracingSettings {
    /// When empty, `OTEL_EXPORTER_OTLP_ENDPOINT` names the collector.
    pub endpoint: String,
    pub service_name: Option<String>,
    pub sample_rate: Option<f64>,
    pub trace_id: Option<String>,
    pub span_id: Option<String>,
    pub signal_path: Option<String>,
    pub headers: Option<CollectorHeaders>,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(untagged)]
pub enum CollectorHeaders {
    /// `name=value,name=value`, as in `OTEL_EXPORTER_OTLP_HEADERS`.
    List(Secret),
    Table(IndexMap<String, Secret>),
}
