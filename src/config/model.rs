//! The one model behind JSON, TOML and YAML, with variables expanded and defaults applied.

use std::path::PathBuf;
use std::time::Duration;

use indexmap::IndexMap;
use url::Url;

use super::{
    AllowOnly, GuardPolicies, GuardSettings, PayloadSettings, ServerShaping, TracingSettings,
};
use crate::secret::Secret;

#[derive(Debug, Clone, Default)]
pub struct Config {
    /// In the order written. Names match `[A-Za-z0-9][A-Za-z0-9._-]{0,63}` and hold no `___`.
    pub servers: IndexMap<String, ServerConfig>,
    pub gateway: GatewayConfig,
}

impl Config {
    /// The container runtimes that its servers use.
    pub fn runtimes(&self) -> Vec<Runtime> {
        let used = self
            .servers
            .values()
            .filter_map(|server| match &server.transport {
                Transport::Stdio(stdio) => stdio.launch.runtime(),
                Transport::Http(_) => None,
            });
        used.collect::<indexmap::IndexSet<_>>()
            .into_iter()
            .cloned()
            .collect()
    }
}

#[derive(Debug, Clone)]
pub struct GatewayConfig {
    /// `None` asks for a free port.
    pub port: Option<u16>,
    pub domain: String,
    /// From `agentId`, `agentIds` or `apiKey`; one random key when the config has none.
    pub keys: Vec<Secret>,
    /// One for each of `keys`, in order.
    pub agent_policies: Vec<AgentPolicy>,
    pub allowed_hosts: Vec<String>,
    /// Web pages that may call the gateway.
    pub allowed_origins: Vec<Url>,
    /// An origin: it has no path.
    pub public_url: Option<Url>,
    pub trust: Vec<super::TrustRule>,
    /// How many callers with a token are served at once.
    pub max_callers: usize,
    /// How long such a caller's sessions and processes outlast its last request.
    pub caller_timeout: Duration,
    pub startup_timeout: Duration,
    /// `None` turns keep-alive pings off.
    pub keepalive_interval: Option<Duration>,
    pub session_timeout: Duration,
    /// How long a client may take to send a body, or go without reading a reply.
    pub client_timeout: Duration,
    pub max_message_bytes: usize,
    pub max_sessions: usize,
    pub sequential_launch: bool,
    pub guards: GuardSettings,
    pub payloads: PayloadSettings,
    pub auth_server: Option<super::AuthServerConfig>,
    pub tracing: Option<TracingSettings>,
}

/// What logs and paths call the holder of the key at `index`.
pub fn agent_name(index: usize) -> String {
    format!("agent-{}", index + 1)
}

/// What one caller may reach. The default restricts nothing.
#[derive(Debug, Clone, Default)]
pub struct AgentPolicy {
    pub servers: AllowList,
    /// By server. It narrows the server's own list.
    pub tools: IndexMap<String, AllowList>,
    /// Takes the place of a guarded server's own.
    pub allow_only: Option<AllowOnly>,
    /// Keeps the caller's arguments and results out of every log.
    pub enclave: bool,
}

impl Default for GatewayConfig {
    fn default() -> Self {
        Self {
            port: None,
            domain: "localhost".into(),
            keys: Vec::new(),
            agent_policies: Vec::new(),
            allowed_hosts: Vec::new(),
            allowed_origins: Vec::new(),
            public_url: None,
            trust: Vec::new(),
            max_callers: 256,
            caller_timeout: Duration::from_secs(30 * 60),
            startup_timeout: Duration::from_secs(30),
            keepalive_interval: Some(Duration::from_secs(1500)),
            session_timeout: Duration::from_secs(6 * 3600),
            client_timeout: Duration::from_secs(60),
            max_message_bytes: 64 << 20,
            max_sessions: 10_000,
            sequential_launch: false,
            guards: GuardSettings::default(),
            payloads: PayloadSettings::default(),
            auth_server: None,
            tracing: None,
        }
    }
}

#[derive(Debug, Clone)]
pub struct ServerConfig {
    pub transport: Transport,
    pub tools: AllowList,
    /// Wins over `tools`.
    pub(crate) excluded_tools: super::DenyList,
    pub prompts: AllowList,
    /// Whether `start` fails when this server does.
    pub required: bool,
    pub(crate) prober: Option<super::Prober>,
    /// After this, the gateway serves the others while a required server goes on starting.
    pub(crate) start_waits_for: Option<Duration>,
    /// Takes the place of the gateway's.
    pub(crate) startup_timeout: Option<Duration>,
    /// The server's own, or else the gateway's.
    pub tool_timeout: Duration,
    /// Up to this, progress renews `tool_timeout`.
    pub(crate) max_tool_timeout: Option<Duration>,
    /// `None` also when the token that it would get is in the environment already.
    pub login: Option<super::LoginConfig>,
    pub guard: GuardPolicies,
    pub shaping: ServerShaping,
}

impl ServerConfig {
    pub(crate) fn longest_call(&self) -> Duration {
        self.tool_timeout
            .max(self.max_tool_timeout.unwrap_or_default())
    }

    pub(crate) fn offers_tool(&self, name: &str) -> bool {
        self.tools.allows(name) && !self.excluded_tools.denies(name)
    }

    /// With `upstream-token`, the provider whose tokens the server is sent.
    pub fn token_provider(&self) -> Option<&str> {
        match &self.transport {
            Transport::Http(HttpConfig {
                auth: Some(UpstreamAuth::UpstreamToken { provider }),
                ..
            }) => Some(provider),
            _ => None,
        }
    }
}

/// Exact names. An absent or empty list, or one holding `*`, is `All`.
#[derive(Debug, Clone, Default, PartialEq)]
pub enum AllowList {
    #[default]
    All,
    Only(indexmap::IndexSet<String>),
}

impl AllowList {
    /// Of the names that several rules open. A rule's `None` is all.
    pub(crate) fn union_of<'rule>(
        lists: impl IntoIterator<Item = &'rule Option<indexmap::IndexSet<String>>>,
    ) -> Self {
        let lists: Option<Vec<_>> = lists.into_iter().map(Option::as_ref).collect();
        lists.map_or(Self::All, |lists| {
            Self::Only(lists.into_iter().flatten().cloned().collect())
        })
    }

    pub fn allows(&self, name: &str) -> bool {
        match self {
            Self::All => true,
            Self::Only(names) => names.contains(name),
        }
    }
}

#[derive(Debug, Clone)]
pub enum Transport {
    Http(HttpConfig),
    Stdio(StdioConfig),
}

#[derive(Debug, Clone)]
pub struct HttpConfig {
    pub url: Url,
    /// Values are marked sensitive.
    pub headers: http::HeaderMap,
    pub auth: Option<UpstreamAuth>,
    pub ca_cert_file: Option<PathBuf>,
    pub connect_timeout: Duration,
}

#[derive(Debug, Clone)]
pub enum UpstreamAuth {
    /// The audience defaults to the server's URL as written.
    GithubOidc { audience: String },
    /// The caller's own token from this provider of `gateway.authServer`.
    UpstreamToken { provider: String },
    /// A credential from a provider, for the job's token or for a client's secret.
    Exchanged(Box<super::ExchangeConfig>),
}

impl UpstreamAuth {
    pub(crate) fn uses_job_token(&self) -> bool {
        match self {
            Self::GithubOidc { .. } => true,
            Self::UpstreamToken { .. } => false,
            Self::Exchanged(exchange) => exchange.uses_job_token(),
        }
    }
}

#[derive(Debug, Clone)]
pub struct StdioConfig {
    pub launch: Launch,
    /// A value written as empty is already replaced by the gateway's own, or left out when that is unset.
    pub env: IndexMap<String, Secret>,
    /// Where the program, or the runtime's client, runs.
    pub(crate) cwd: Option<PathBuf>,
}

#[derive(Debug, Clone)]
pub enum Launch {
    /// `container` and its siblings.
    Image(ImageConfig),
    /// `command = "docker"` (or the configured runtime), with the arguments that follow `run`.
    ContainerRun { runtime: Runtime, args: Vec<String> },
    /// Any other `command`, which needs `--allow-command`.
    Command { program: String, args: Vec<String> },
}

impl Launch {
    pub(crate) fn runtime(&self) -> Option<&Runtime> {
        match self {
            Self::Image(image) => Some(&image.runtime),
            Self::ContainerRun { runtime, .. } => Some(runtime),
            Self::Command { .. } => None,
        }
    }
}

#[derive(Debug, Clone)]
pub struct ImageConfig {
    pub runtime: Runtime,
    pub image: String,
    pub entrypoint: Option<String>,
    pub entrypoint_args: Vec<String>,
    pub mounts: Vec<String>,
    /// Options of `run`, not of the server.
    pub run_args: Vec<String>,
}

/// From `containerRuntime`, `containerRuntimeCommand`, `containerRuntimeArgs` and `dockerless`.
#[derive(Debug, Clone, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct Runtime {
    pub program: String,
    /// Placed before `run`.
    pub args: Vec<String>,
}
