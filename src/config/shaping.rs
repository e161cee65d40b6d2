//! What happens to a server's results on their way back, and where spans go.

use serde::Deserialize;

/// The settings of one server.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub struct ServerShaping {}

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
    pub endpoint: String,
    pub service_name: Option<String>,
    pub sample_rate: Option<f64>,
}
