//! `start`: check everything, leave `serve` running, and tell later steps how to reach it.

mod display;
pub mod gh_aw;
mod launch;
mod publish;
mod record;
mod stderr_file;
mod unified;

use std::process::ExitCode;

use anyhow::{Context, Result, bail};

use super::incumbent;
use super::serving::ServingArgs;
use crate::action::engine::{Engine, Settings};
use crate::action::shutdown::shut_down;
use crate::action::state::{Name, StateDir};
use crate::action::workflow::say;
use crate::config::{Config, Transport, UpstreamAuth};
use crate::credentials::ActionsOidc;
use gh_aw::Handover;
use launch::Plan;
use stderr_file::StderrFile;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    serving: ServingArgs,
    /// Write this agent's MCP config, until `stop`
    #[arg(long, conflicts_with = "gh_aw")]
    engine: Option<Engine>,
    /// Stand in for gh-aw's "Start MCP Gateway" step, in a workflow with this engine
    #[arg(long, value_name = "ENGINE", conflicts_with_all = ["tls_cert", "tls_key"])]
    gh_aw: Option<Engine>,
    /// Give the agent one server, /mcp, which offers the tools of all as SERVER___TOOL
    #[arg(long, conflicts_with = "gh_aw")]
    unified: bool,
    /// Tells several gateways apart
    #[arg(long, default_value = "default")]
    name: Name,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let (config, checked) = args.serving.load(args.gh_aw.is_some())?;
    if args.serving.local_oidc.is_none() {
        check_oidc(&config)?;
    }
    super::login::refuse_in_actions(&config, args.serving.login)?;
    let gh_aw = args
        .gh_aw
        .map(|engine| Handover::prepare(engine, &config))
        .transpose()?;

    let name = &args.name;
    let directory = StateDir::create(name)?;
    let _lock = directory.try_lock()?.with_context(|| {
        format!("another `start` or `stop` of gateway `{name}` is under way\nhelp: wait for it, or choose another --name")
    })?;
    make_way(name, &directory)?;
    let settings = args.engine.map(|engine| prepare(engine, &args, &config));
    let settings = settings.transpose()?.flatten();
    let mut log_dir = args.serving.log_dir.clone();
    if let Some(gh_aw) = &gh_aw {
        gh_aw.clear_marker()?;
        log_dir.get_or_insert_with(incumbent::default_log_dir);
    }
    let log = StderrFile::open(log_dir.as_deref(), &directory)?;

    let plan = Plan {
        args: &args,
        checked: &checked,
        config: &config,
        directory: &directory,
        log: &log,
        gh_aw: gh_aw.as_ref(),
        settings: settings.as_ref(),
    };
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?
        .block_on(plan.launch())?;
    Ok(ExitCode::SUCCESS)
}

/// The settings to merge into, if the agent has any. What is wrong is found before anything starts.
fn prepare(engine: Engine, args: &Args, config: &Config) -> Result<Option<Settings>> {
    for key in &config.gateway.keys {
        engine.check_key(key.expose())?;
    }
    let settings = engine.settings()?;
    if let Some(settings) = &settings {
        match args.unified {
            true => settings.check([unified::server_name(&args.name)].iter())?,
            false => settings.check(config.servers.keys())?,
        }
    }
    Ok(settings)
}

fn check_oidc(config: &Config) -> Result<()> {
    let mut needing = config
        .servers
        .iter()
        .filter_map(|(name, server)| match &server.transport {
            Transport::Http(http) => http
                .auth
                .as_ref()
                .is_some_and(UpstreamAuth::uses_job_token)
                .then_some(name.as_str()),
            Transport::Stdio(_) => None,
        });
    let Some(first) = needing.next() else {
        return Ok(());
    };
    let Err(unavailable) = ActionsOidc::from_env() else {
        return Ok(());
    };
    let mut explanation = unavailable.explain(first);
    let others: Vec<_> = needing.collect();
    if !others.is_empty() {
        explanation += &format!("\n\nnote: OIDC is also used by `{}`", others.join("`, `"));
    }
    bail!(explanation)
}

/// Clears away an earlier gateway of this name, unless it is in service.
fn make_way(name: &Name, directory: &StateDir) -> Result<()> {
    let Some(earlier) = directory.read()? else {
        return Ok(());
    };
    // One that runs with no `access` lost its `start` before anyone learnt its address.
    if let Some(access) = earlier
        .access
        .as_ref()
        .filter(|_| earlier.process.is_running())
    {
        bail!(
            "a gateway named `{name}` is already running at {} (process {})\n\
             help: end it with `mcp-gateway stop --name {name}`, or give this one another name",
            access.url,
            earlier.process.pid
        );
    }
    say(&format!(
        "Cleaning up after an earlier gateway named `{name}`"
    ));
    shut_down(directory, &earlier).map(drop)
}
