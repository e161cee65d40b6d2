//! From the validated document to the model, with defaults applied.
//!
//! A new setting gets a field in a section below and in the model.

use std::env;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use http::{HeaderName, HeaderValue};
use indexmap::{IndexMap, IndexSet};
use serde::Deserialize;
use serde_json::Value;

use super::duration::{self, Timeout};
use super::model::*;
use super::{
    AllowOnly, DenyList, ExchangeConfig, GuardPolicies, GuardSettings, PayloadSettings,
    ServerShaping, TracingSettings, named_file, secrets,
};
use crate::environment::variable;
use crate::secret::{self, Secret};

const DEFAULT_TOOL_TIMEOUT: Duration = Duration::from_secs(60);
const DEFAULT_CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
const RUNTIMES: [&str; 2] = ["docker", "podman"];

#[derive(Deserialize, Default)]
#[serde(default, rename_all = "camelCase")]
struct Document {
    mcp_servers: IndexMap<String, ServerSection>,
    gateway: GatewaySection,
    #[serde(rename = "sequential_launch")]
    sequential_launch: bool,
}

#[derive(Deserialize, Default)]
#[serde(default, rename_all = "camelCase")]
struct GatewaySection {
    port: Option<u16>,
    domain: Option<String>,
    #[serde(alias = "apiKey")]
    agent_id: Option<Secret>,
    agent_ids: Vec<Secret>,
    allowed_hosts: Vec<String>,
    allowed_origins: Vec<String>,
    public_url: Option<String>,
    trust: Vec<super::TrustRule>,
    max_callers: Option<usize>,
    caller_timeout: Timeout,
    startup_timeout: Timeout,
    tool_timeout: Timeout,
    max_tool_timeout: Timeout,
    session_timeout: Timeout,
    client_timeout: Timeout,
    keepalive_interval: f64,
    max_message_bytes: Option<usize>,
    max_sessions: Option<usize>,
    container_runtime: Option<String>,
    container_runtime_command: Option<String>,
    container_runtime_args: Vec<String>,
    dockerless: bool,
    agent_policies: IndexMap<Secret, AgentSection>,
    opentelemetry: Option<TracingSettings>,
    auth_server: Option<super::AuthServerConfig>,
    #[serde(flatten)]
    guards: GuardSettings,
    #[serde(flatten)]
    payloads: PayloadSettings,
}

#[derive(Deserialize, Default)]
#[serde(default, rename_all = "kebab-case")]
struct AgentSection {
    servers: IndexSet<String>,
    tools: IndexMap<String, IndexSet<String>>,
    allow_only: Option<AllowOnly>,
    enclave: bool,
}

#[derive(Deserialize, Default)]
#[serde(default, rename_all = "camelCase")]
struct ServerSection {
    disabled: bool,
    tools: IndexSet<String>,
    exclude_tools: DenyList,
    prompts: IndexSet<String>,
    required: Option<bool>,
    startup_timeout: Timeout,
    tool_timeout: Timeout,
    max_tool_timeout: Timeout,
    url: Option<String>,
    headers: IndexMap<String, String>,
    auth: Option<Value>,
    login: Option<super::login::LoginSection>,
    ca_cert_file: Option<PathBuf>,
    connect_timeout: Timeout,
    container: Option<String>,
    entrypoint: Option<String>,
    entrypoint_args: Vec<String>,
    mounts: Vec<String>,
    command: Option<String>,
    cwd: String,
    args: Vec<String>,
    env: IndexMap<String, String>,
    #[serde(rename = "guard-policies")]
    guard_policies: GuardPolicies,
    #[serde(flatten)]
    shaping: ServerShaping,
}

/// What servers take from `gateway`.
struct Inherited {
    runtime_name: String,
    runtime: Runtime,
    tool_timeout: Duration,
    max_tool_timeout: Option<Duration>,
}

pub fn config(document: Value) -> Result<Config> {
    // serde's own message would quote the value.
    let Document {
        mcp_servers,
        gateway,
        sequential_launch,
    } = serde_json::from_value(document)
        .map_err(|_| anyhow!("the config passed its schema but cannot be read; this is a bug"))?;
    let inherited = gateway.inherited()?;
    let mut servers = IndexMap::new();
    for (name, section) in mcp_servers {
        if let Some(server) = section.build(&inherited)? {
            servers.insert(name, server);
        }
    }
    Ok(Config {
        servers,
        gateway: GatewayConfig {
            sequential_launch,
            ..gateway.build()?
        },
    })
}

impl GatewaySection {
    fn inherited(&self) -> Result<Inherited> {
        let configured = self
            .dockerless
            .then(|| "podman".into())
            .or(self.container_runtime.clone());
        let runtime_name = match configured.or_else(|| variable("MCP_GATEWAY_CONTAINER_RUNTIME")) {
            None => "docker".into(),
            Some(name) if RUNTIMES.contains(&name.as_str()) => name,
            Some(_) => bail!("MCP_GATEWAY_CONTAINER_RUNTIME: expected docker or podman"),
        };
        let program = self
            .container_runtime_command
            .as_ref()
            .unwrap_or(&runtime_name)
            .clone();
        Ok(Inherited {
            runtime_name,
            runtime: Runtime {
                program,
                args: self.container_runtime_args.clone(),
            },
            tool_timeout: or_variable(self.tool_timeout, "MCP_GATEWAY_TOOL_TIMEOUT")?
                .unwrap_or(DEFAULT_TOOL_TIMEOUT),
            max_tool_timeout: self.max_tool_timeout.0,
        })
    }

    fn build(mut self) -> Result<GatewayConfig> {
        let defaults = GatewayConfig::default();
        let mut keys: Vec<_> = self.agent_id.into_iter().chain(self.agent_ids).collect();
        if keys.is_empty() {
            let key = secret::random_hex(32);
            secret::hide(&key);
            keys.push(Secret::new(key));
        }
        let policy = |key| {
            self.agent_policies
                .swap_remove(key)
                .map(AgentSection::build)
        };
        Ok(GatewayConfig {
            agent_policies: keys
                .iter()
                .map(policy)
                .map(Option::unwrap_or_default)
                .collect(),
            guards: self.guards.with_environment()?,
            payloads: self.payloads,
            tracing: self.opentelemetry,
            auth_server: self.auth_server,
            sequential_launch: defaults.sequential_launch,
            port: self.port,
            domain: self.domain.unwrap_or(defaults.domain),
            keys,
            allowed_hosts: self.allowed_hosts,
            allowed_origins: self
                .allowed_origins
                .iter()
                .map(|origin| origin.parse())
                .collect::<Result<_, _>>()?,
            trust: self.trust,
            max_callers: self.max_callers.unwrap_or(defaults.max_callers),
            caller_timeout: self.caller_timeout.0.unwrap_or(defaults.caller_timeout),
            public_url: self.public_url.map(|url| url.parse()).transpose()?,
            startup_timeout: self.startup_timeout.0.unwrap_or(defaults.startup_timeout),
            keepalive_interval: match self.keepalive_interval as i64 {
                ..0 => None,
                0 => defaults.keepalive_interval,
                seconds => Some(Duration::from_secs(seconds.unsigned_abs()).min(duration::LONGEST)),
            },
            session_timeout: or_variable(self.session_timeout, "MCP_GATEWAY_SESSION_TIMEOUT")?
                .unwrap_or(defaults.session_timeout),
            client_timeout: self.client_timeout.0.unwrap_or(defaults.client_timeout),
            max_message_bytes: self.max_message_bytes.unwrap_or(defaults.max_message_bytes),
            max_sessions: self.max_sessions.unwrap_or(defaults.max_sessions),
        })
    }
}

impl AgentSection {
    fn build(self) -> AgentPolicy {
        // Unlike a server's `tools`, an empty list here grants nothing.
        let listed = |names: IndexSet<String>| match names.contains("*") {
            true => AllowList::All,
            false => AllowList::Only(names),
        };
        AgentPolicy {
            servers: listed(self.servers),
            tools: self
                .tools
                .into_iter()
                .map(|(server, tools)| (server, listed(tools)))
                .collect(),
            allow_only: self.allow_only,
            enclave: self.enclave,
        }
    }
}

impl ServerSection {
    /// `None` when it is disabled, or of a custom type that has nothing to run.
    fn build(self, inherited: &Inherited) -> Result<Option<ServerConfig>> {
        if self.disabled {
            return Ok(None);
        }
        let mut transport = match (&self.url, self.launch(inherited)) {
            (Some(url), _) => Transport::Http(self.http(url)?),
            (None, Some(launch)) => Transport::Stdio(StdioConfig {
                launch,
                env: self.env(),
                cwd: (self.container.is_none() && !self.cwd.is_empty())
                    .then(|| named_file::resolve(&self.cwd)),
            }),
            (None, None) => return Ok(None),
        };
        let login = self.login.map(|login| login.build(&mut transport));
        Ok(Some(ServerConfig {
            login: login.transpose()?.flatten(),
            transport,
            guard: self.guard_policies,
            shaping: self.shaping,
            tools: allow_list(self.tools),
            excluded_tools: self.exclude_tools,
            prompts: allow_list(self.prompts),
            required: self.required.unwrap_or(true),
            prober: None,
            start_waits_for: None,
            startup_timeout: self.startup_timeout.0,
            tool_timeout: self.tool_timeout.0.unwrap_or(inherited.tool_timeout),
            max_tool_timeout: self.max_tool_timeout.0.or(inherited.max_tool_timeout),
        }))
    }

    fn http(&self, url: &str) -> Result<HttpConfig> {
        let mut headers = http::HeaderMap::new();
        for (name, value) in &self.headers {
            let mut value = HeaderValue::from_str(value.trim())?;
            value.set_sensitive(true);
            headers.try_insert(HeaderName::try_from(name)?, value)?;
        }
        Ok(HttpConfig {
            url: url.parse()?,
            headers,
            auth: self
                .auth
                .as_ref()
                .map(|section| auth(section, url))
                .transpose()?,
            ca_cert_file: self.ca_cert_file.clone(),
            connect_timeout: self.connect_timeout.0.unwrap_or(DEFAULT_CONNECT_TIMEOUT),
        })
    }

    fn launch(&self, inherited: &Inherited) -> Option<Launch> {
        if let Some(image) = &self.container {
            let workdir = (!self.cwd.is_empty()).then(|| format!("--workdir={}", self.cwd));
            return Some(Launch::Image(ImageConfig {
                runtime: inherited.runtime.clone(),
                image: image.clone(),
                entrypoint: self.entrypoint.clone(),
                entrypoint_args: self.entrypoint_args.clone(),
                mounts: self.mounts.clone(),
                run_args: workdir.into_iter().chain(self.args.clone()).collect(),
            }));
        }
        let program = self.command.clone()?;
        let runtime = if program == inherited.runtime_name || program == inherited.runtime.program {
            Some(inherited.runtime.clone())
        } else {
            let is_runtime = RUNTIMES.contains(&program.as_str());
            is_runtime.then(|| Runtime {
                program: program.clone(),
                args: Vec::new(),
            })
        };
        Some(match (runtime, self.args.split_first()) {
            (Some(runtime), Some((verb, args))) if verb == "run" => Launch::ContainerRun {
                runtime,
                args: args.to_vec(),
            },
            _ => Launch::Command {
                program,
                args: self.args.clone(),
            },
        })
    }

    fn env(&self) -> IndexMap<String, Secret> {
        let resolved = self.env.iter().filter_map(|(name, value)| {
            let value = if value.is_empty() {
                env::var(name).ok()?
            } else {
                value.clone()
            };
            secrets::hide_env(name, &value);
            Some((name.clone(), Secret::new(value)))
        });
        resolved.collect()
    }
}

fn auth(section: &Value, url: &str) -> Result<UpstreamAuth> {
    let text = |key| section[key].as_str().filter(|text| !text.is_empty());
    Ok(match (text("type"), text("provider")) {
        (Some("github-oidc"), None) => UpstreamAuth::GithubOidc {
            audience: text("audience").unwrap_or(url).into(),
        },
        (Some("upstream-token"), Some(provider)) => UpstreamAuth::UpstreamToken {
            provider: provider.into(),
        },
        _ => UpstreamAuth::Exchanged(ExchangeConfig::new(section)?.into()),
    })
}

fn allow_list(names: IndexSet<String>) -> AllowList {
    if names.is_empty() || names.contains("*") {
        AllowList::All
    } else {
        AllowList::Only(names)
    }
}

fn or_variable(configured: Timeout, name: &str) -> Result<Option<Duration>> {
    match (configured.0, variable(name)) {
        (None, Some(text)) => Ok(Timeout::parse(&text)
            .with_context(|| format!("{name}: {}", duration::EXPECTED))?
            .0),
        (configured, _) => Ok(configured),
    }
}
