//! The commands. Each has `Args` and `run`.

mod config_source;
mod demo;
mod foreground;
mod incumbent;
mod mount_roots;
mod schema;
mod serve;
mod serve_child;
mod start;
mod stop;
mod validate;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::shape::filter_process;

/// An MCP gateway that reaches servers with OIDC tokens instead of stored secrets.
#[derive(Parser)]
#[command(name = "mcp-gateway", version)]
#[command(arg_required_else_help = true, args_conflicts_with_subcommands = true)]
#[command(subcommand_negates_reqs = true, args_override_self = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    incumbent: incumbent::Args,
}

#[derive(Subcommand)]
enum Command {
    /// Check a config and start nothing
    Validate(validate::Args),
    /// Run the gateway in the foreground
    Serve(serve::Args),
    /// Start the gateway in the background and wait until it is ready
    Start(start::Args),
    /// Stop the gateway that `start` left
    Stop(stop::Args),
    /// Show the whole OIDC path on loopback
    Demo(demo::Args),
    /// Print the config schema, for editors
    Schema(schema::Args),
    #[command(name = filter_process::SUBCOMMAND, hide = true)]
    RunFilter,
    /// The image's entry point
    #[command(hide = true)]
    Entrypoint(incumbent::entrypoint::Args),
}

pub fn run() -> ExitCode {
    dispatch(std::env::args_os().skip(1).collect()).unwrap_or_else(|error| {
        crate::action::report_failure(&error);
        ExitCode::FAILURE
    })
}

fn dispatch(arguments: Vec<OsString>) -> anyhow::Result<ExitCode> {
    let cli = Cli::try_parse_from(["mcp-gateway".into()].into_iter().chain(arguments))
        .unwrap_or_else(|error| incumbent::unsupported::explain(error).exit());
    let Some(command) = cli.command else {
        return incumbent::run(cli.incumbent);
    };
    match command {
        Command::Validate(args) => validate::run(args),
        Command::Serve(args) => serve::run(args),
        Command::Start(args) => start::run(args),
        Command::Stop(args) => stop::run(args),
        Command::Demo(args) => demo::run(args),
        Command::Schema(args) => schema::run(args),
        Command::RunFilter => filter_process::main(),
        Command::Entrypoint(args) => incumbent::entrypoint::run(args),
    }
}
