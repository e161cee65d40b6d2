//! `serve`: the gateway in the foreground.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};

use super::config_source::{ConfigArgs, load_to_run};
use super::foreground::{self, Settings, print_line};
use super::tls::TlsArgs;
use crate::audit::console;
use crate::config;
use crate::secret::redact;
use crate::server::Progress;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// Where to listen; port 0 picks a free one [default: 127.0.0.1 and the config's port]
    #[arg(short, long, value_name = "HOST:PORT")]
    listen: Option<String>,
    /// The port to listen on at 127.0.0.1
    #[arg(long, conflicts_with = "listen")]
    port: Option<u16>,
    #[command(flatten)]
    tls: TlsArgs,
    /// Where to write logs
    #[arg(long, value_name = "DIR")]
    log_dir: Option<PathBuf>,
    /// Let servers run as plain commands, outside any container
    #[arg(long)]
    allow_command: bool,
    /// Ask callers for no key; only on loopback
    #[arg(long)]
    no_auth: bool,
    /// Log in to GitHub now for each server with `login`, instead of through the agent
    #[arg(long)]
    login: bool,
    /// Point the client config at /mcp, which offers all servers together
    #[arg(long)]
    unified: bool,
    /// Issue OIDC tokens on loopback, for testing; GitHub vouches for none of them
    #[arg(long, value_name = "PORT", require_equals = true, num_args = 0..=1, default_missing_value = "0")]
    local_oidc: Option<u16>,
    /// Change the config as gh-aw's start script does, for `start --gh-aw`
    #[arg(long, hide = true)]
    gh_aw: bool,
    /// Detach, and report to `start` on stdout
    #[arg(long, hide = true)]
    progress: bool,
}

pub fn run(args: Args) -> Result<ExitCode> {
    console::init(log::LevelFilter::Info);
    if args.progress {
        rustix::process::setsid().context("cannot detach from the terminal")?;
    }
    let served = load_and_serve(&args);
    if let (Err(error), true) = (&served, args.progress) {
        print_line(&Progress::Fatal {
            reason: redact(&format!("{error:#}")).into(),
        });
    }
    served.map(|()| ExitCode::SUCCESS)
}

fn load_and_serve(args: &Args) -> Result<()> {
    let options = config::Options {
        schema: args.config.schema.clone(),
        allow_command: args.allow_command,
        ..Default::default()
    };
    let mut config = load_to_run(&args.config.read()?, &options)?;
    if args.gh_aw {
        super::start::gh_aw::adjust(&mut config)?;
    }
    if args.login {
        super::login::refuse_in_actions(&config, true)?;
    }
    let port = args.port.or(config.gateway.port).unwrap_or(0);
    let listen = args.listen.clone();
    let settings = Settings {
        log_dir: args.log_dir.clone(),
        tls: args.tls.clone(),
        no_auth: args.no_auth,
        login: args.login,
        unified: args.unified,
        local_oidc: args.local_oidc,
        progress: args.progress,
        ..Settings::listening_on(listen.unwrap_or_else(|| format!("127.0.0.1:{port}")))
    };
    foreground::run(config, &settings)
}
