//! `serve`: the gateway in the foreground.

use std::process::ExitCode;

use anyhow::{Context, Result};

use super::foreground::{self, print_line};
use super::serving::ServingArgs;
use crate::audit::console;
use crate::config::Checked;
use crate::secret::redact;
use crate::server::Progress;
use crate::server::assembly::Setup;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    serving: ServingArgs,
    /// Point the client config at /mcp, which offers all servers together
    #[arg(long)]
    unified: bool,
    /// Change the config as gh-aw's start script does, for `start --gh-aw`
    #[arg(long, hide = true)]
    gh_aw: bool,
    /// Detach, and report to `start` on stdout
    #[arg(long, hide = true)]
    progress: bool,
    /// Stdin has a config that `start` has checked
    #[arg(long, hide = true, requires = "progress")]
    checked: bool,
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
    let serving = &args.serving;
    let mut config = match args.checked {
        true => read_checked()?.into_config()?,
        false => serving.load(args.gh_aw)?.0,
    };
    if args.gh_aw {
        super::start::gh_aw::adjust(&mut config)?;
    }
    if serving.login {
        super::login::refuse_in_actions(&config, true)?;
    }
    let port = serving.port.or(config.gateway.port).unwrap_or(0);
    let listen = serving.listen.clone();
    let setup = Setup {
        log_dir: serving.log_dir.clone(),
        tls: serving.tls.load()?,
        no_auth: serving.no_auth,
        login: serving.login,
        unified: args.unified,
        local_oidc: serving.local_oidc,
        is_detached: args.progress,
        ..Setup::listening_on(listen.unwrap_or_else(|| format!("127.0.0.1:{port}")))
    };
    foreground::run(config, setup)
}

fn read_checked() -> Result<Checked> {
    // The parser's own message could quote a secret.
    let checked = serde_json::from_reader(std::io::stdin().lock()).ok();
    checked.context("`start` ended before it had handed over the config")
}
