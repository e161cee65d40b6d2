//! With no command: the command line of gh-aw-mcpg, the gateway that gh-aw starts by default.

pub mod entrypoint;
mod env_file;
mod overrides;
mod prerequisites;
pub mod unsupported;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, anyhow};
use serde_json::{Value, json};

use super::config_source::{ConfigArgs, Refused, load_to_run};
use super::foreground::{self, print_line};
use super::tls::TlsArgs;
use crate::audit::console;
use crate::config;
use crate::environment::variable;
use crate::secret::redact;
use crate::server::assembly::{ClientHost, SHUTDOWN_TIMEOUT, Setup};
pub use overrides::{Overrides, TracingArgs};

const DEFAULT_LOG_DIR: &str = "/tmp/gh-aw/mcp-logs";
/// JSON-RPC's generic server error, as in gateway specification §9.3.
const SERVER_ERROR: i32 = -32000;

#[derive(clap::Args)]
#[command(next_help_heading = "With no command, as gh-aw's gateway")]
pub struct Args {
    /// The config, in JSON, TOML or YAML
    #[arg(
        short,
        long,
        value_name = "FILE",
        required_unless_present = "config_stdin"
    )]
    config: Option<PathBuf>,
    /// Read the config from stdin, in place of --config
    #[arg(long)]
    config_stdin: bool,
    /// Where to listen; the config's port is not used
    #[arg(
        short,
        long,
        value_name = "HOST:PORT",
        default_value = "127.0.0.1:3000"
    )]
    listen: String,
    /// Point the client config at /mcp/SERVER [default]
    #[arg(long, overrides_with = "unified")]
    routed: bool,
    /// Point the client config at /mcp
    #[arg(long)]
    unified: bool,
    /// Set the variables in this file of NAME=value lines first
    #[arg(long, value_name = "FILE")]
    env: Option<PathBuf>,
    /// Log more
    #[arg(short, long, action = clap::ArgAction::Count)]
    verbose: u8,
    /// Start one server at a time
    #[arg(long)]
    sequential_launch: bool,
    /// First check the image's variables, and that the container engine answers
    #[arg(long)]
    validate_env: bool,
    /// Where to write logs [env: MCP_GATEWAY_LOG_DIR] [default: /tmp/gh-aw/mcp-logs]
    #[arg(long, value_name = "DIR")]
    log_dir: Option<PathBuf>,
    /// How long calls get to finish at shutdown [env: MCP_GATEWAY_SHUTDOWN_TIMEOUT] [default: 5s]
    #[arg(long, value_name = "DURATION", value_parser = duration)]
    shutdown_timeout: Option<Duration>,
    #[command(flatten)]
    tls: TlsArgs,
    #[command(flatten)]
    overrides: Overrides,
}

pub fn run(args: Args) -> Result<ExitCode> {
    console::init(match args.verbose {
        0 => log::LevelFilter::Info,
        _ => log::LevelFilter::Debug,
    });
    serve(args).inspect_err(print_error_payload)?;
    Ok(ExitCode::SUCCESS)
}

fn serve(args: Args) -> Result<()> {
    if let Some(file) = &args.env {
        match env_file::restart_with(file)? {}
    }
    unsupported::refuse_variables(&[])?;
    let source = ConfigArgs {
        config: args
            .config
            .filter(|_| !args.config_stdin)
            .unwrap_or("-".into()),
        schema: None,
    };
    let options = config::Options {
        strict: true,
        ..Default::default()
    };
    let mut config = load_to_run(&source.read()?, &options, source.forms_under_gh_aw())?.0;
    config.gateway.sequential_launch |= args.sequential_launch;
    config.answer_gh_aws_probes();
    args.overrides.apply(&mut config.gateway)?;
    if args.validate_env {
        prerequisites::check_variables()?;
        prerequisites::check_engines(&config)?;
    }
    let shutdown_timeout = match args.shutdown_timeout {
        None => parsed_variable("MCP_GATEWAY_SHUTDOWN_TIMEOUT", duration)?,
        given => given,
    };
    let file = |flag: Option<PathBuf>, name| flag.or_else(|| variable(name).map(PathBuf::from));
    let setup = Setup {
        tls: TlsArgs {
            tls_cert: file(args.tls.tls_cert, "MCP_GATEWAY_TLS_CERT"),
            tls_key: file(args.tls.tls_key, "MCP_GATEWAY_TLS_KEY"),
        }
        .load()?,
        log_dir: Some(args.log_dir.unwrap_or_else(default_log_dir)),
        unified: args.unified,
        client_host: ClientHost::Listener,
        shutdown_timeout: shutdown_timeout.unwrap_or(SHUTDOWN_TIMEOUT),
        ..Setup::listening_on(listen_address(args.listen))
    };
    foreground::run(config, setup)
}

/// Gateway specification §9.1: why the gateway did not start is its one document on stdout.
fn print_error_payload(error: &anyhow::Error) {
    let message = redact(&format!("{error:#}")).into_owned();
    let mut payload = json!({ "code": SERVER_ERROR, "message": message });
    if let Some(Refused { found, .. }) = error.downcast_ref() {
        payload["data"] = found.to_json();
    }
    print_line(&json!({ "jsonrpc": "2.0", "id": Value::Null, "error": payload }));
}

pub fn listen_address(given: String) -> String {
    match given.starts_with(':') {
        // Go's way to name every interface.
        true => format!("0.0.0.0{given}"),
        false => given,
    }
}

pub fn default_log_dir() -> PathBuf {
    variable("MCP_GATEWAY_LOG_DIR").map_or(DEFAULT_LOG_DIR.into(), PathBuf::from)
}

pub fn parsed_variable<T>(
    name: &str,
    parse: fn(&str) -> Result<T, &'static str>,
) -> Result<Option<T>> {
    variable(name)
        .map(|text| parse(&text).map_err(|expected| anyhow!("{name}: {expected}")))
        .transpose()
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    crate::config::parse_duration(text).ok_or("expected a duration such as 500ms, 5s or 1m30s")
}
