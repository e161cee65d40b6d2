//! `proxy`, with the flags and variables of gh-aw-mcpg's command of that name.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, anyhow, bail};
use clap::ValueEnum;
use url::Url;

use super::incumbent::{
    TracingArgs, default_log_dir, listen_address, parsed_variable, unsupported,
};
use crate::audit::console;
use crate::config::{GuardSettings, load_policy};
use crate::environment::{trimmed_variable, variable};
use crate::github::{Api, Host};
use crate::guard::api::Rules;
use crate::server::proxy::{self, Setup};

const POLICY_VARIABLE: &str = "MCP_GATEWAY_GUARD_POLICY_JSON";
const MODE_VARIABLE: &str = "MCP_GATEWAY_GUARDS_MODE";
const ENCLAVE_VARIABLES: &str = "MCP_GATEWAY_ENCLAVE_";

#[derive(clap::Args)]
#[command(args_override_self = true)]
pub struct Args {
    /// An `allow-only` policy [env: MCP_GATEWAY_GUARD_POLICY_JSON]
    #[arg(long, value_name = "JSON")]
    policy: Option<String>,
    /// What becomes of a reply with an item that fails [env: MCP_GATEWAY_GUARDS_MODE] [default: filter]
    #[arg(long, value_name = "MODE")]
    guards_mode: Option<Mode>,
    /// More bots whose items are approved
    #[arg(long, value_name = "LOGINS")]
    trusted_bots: Vec<String>,
    /// Users whose items are approved
    #[arg(long, value_name = "LOGINS")]
    trusted_users: Vec<String>,
    /// Allow only public data if GITHUB_REPOSITORY is public [env: MCP_GATEWAY_FORCE_PUBLIC_REPOS] [default: true]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true", value_parser = switch)]
    force_public_repos: Option<bool>,
    /// Also refuse unknown routes and encoded paths [env: MCP_GATEWAY_PROXY_READ_ONLY]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true", value_parser = switch)]
    read_only: Option<bool>,
    /// Where to listen
    #[arg(
        short,
        long,
        value_name = "HOST:PORT",
        default_value = "127.0.0.1:8080"
    )]
    listen: String,
    /// Serve HTTPS, under a new certificate authority
    #[arg(long)]
    tls: bool,
    /// Where its certificates go [default: proxy-tls in the log directory]
    #[arg(long, value_name = "DIR")]
    tls_dir: Option<PathBuf>,
    /// More names for the certificate than this machine's own
    #[arg(long, value_name = "NAMES", value_delimiter = ',', requires = "tls")]
    tls_dns_name: Vec<String>,
    /// More names by which clients reach the proxy than those of its certificate
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    allowed_host: Vec<String>,
    /// The token for look-ups, and for clients that send none. Other users can see a flag, so prefer GH_TOKEN
    #[arg(long, value_name = "TOKEN")]
    github_token: Option<String>,
    /// GitHub's REST API [env: GITHUB_API_URL] [default: that of GITHUB_SERVER_URL]
    #[arg(long, value_name = "URL")]
    github_api_url: Option<Url>,
    /// Where to write logs [env: MCP_GATEWAY_LOG_DIR] [default: /tmp/gh-aw/mcp-logs]
    #[arg(long, value_name = "DIR")]
    log_dir: Option<PathBuf>,
    /// Log more
    #[arg(short, long, action = clap::ArgAction::Count)]
    verbose: u8,
    #[command(flatten)]
    tracing: TracingArgs,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Mode {
    /// It loses that item
    Filter,
    /// It is refused whole
    Strict,
}

pub fn run(args: Args) -> Result<ExitCode> {
    console::init(match args.verbose {
        0 => log::LevelFilter::Info,
        _ => log::LevelFilter::Debug,
    });
    refuse_variables()?;
    let token = args.github_token.clone().filter(|token| !token.is_empty());
    let token = token
        .inspect(|token| crate::secret::hide(token))
        .or_else(Api::token_in_environment);
    let rules = rules(&args)?;
    let mut host = Host::from_environment()?;
    host.api = args.github_api_url.unwrap_or(host.api);
    let log_dir = args.log_dir.unwrap_or_else(default_log_dir);
    let mut tracing = None;
    args.tracing.apply(&mut tracing)?;
    let read_only = args
        .read_only
        .or(parsed_variable("MCP_GATEWAY_PROXY_READ_ONLY", switch)?);
    proxy::run(Setup {
        listen: listen_address(args.listen),
        tls_dir: args
            .tls
            .then(|| args.tls_dir.unwrap_or_else(|| log_dir.join("proxy-tls"))),
        tls_names: args.tls_dns_name,
        allowed_hosts: args.allowed_host,
        is_read_only: read_only.unwrap_or(false),
        log_dir,
        tracing,
        host,
        token,
        rules,
    })?;
    Ok(ExitCode::SUCCESS)
}

fn rules(args: &Args) -> Result<Option<Rules>> {
    let flag = args.policy.clone().filter(|text| !text.trim().is_empty());
    let policy = match (flag, trimmed_variable(POLICY_VARIABLE)) {
        (Some(text), _) => load_policy("--policy", &text)?,
        (None, Some(text)) => load_policy(POLICY_VARIABLE, &text)?,
        (None, None) => return Ok(None),
    };
    let mode = match (args.guards_mode, variable(MODE_VARIABLE)) {
        (Some(mode), _) => mode,
        (None, Some(text)) => Mode::from_str(&text, true)
            .map_err(|_| anyhow!("{MODE_VARIABLE}: expected filter or strict"))?,
        (None, None) => Mode::Filter,
    };
    Ok(Some(Rules {
        policy,
        settings: GuardSettings::of_flags(
            args.force_public_repos,
            &args.trusted_bots,
            &args.trusted_users,
        )?,
        is_strict: mode == Mode::Strict,
    }))
}

fn refuse_variables() -> Result<()> {
    let mut names = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
    if let Some(name) =
        names.find(|name| name.starts_with(ENCLAVE_VARIABLES) && variable(name).is_some())
    {
        bail!(
            "{name} is not supported: the proxy has no profile for enclaves\n\
             help: give the enclave a key of its own in the gateway, with `agentPolicies`"
        );
    }
    unsupported::refuse_variables(&[POLICY_VARIABLE, MODE_VARIABLE])
}

fn switch(text: &str) -> Result<bool, &'static str> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "1" => Ok(true),
        "false" | "0" => Ok(false),
        _ => Err("expected true or false"),
    }
}
