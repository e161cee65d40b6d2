//! The commands. Each has `Args` and `run`.

mod config_source;
mod demo;
mod foreground;
mod schema;
mod serve;
mod serve_child;
mod start;
mod stop;
mod validate;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::shape::filter_process;

/// An MCP gateway that reaches servers with OIDC tokens instead of stored secrets.
#[derive(Parser)]
#[command(name = "mcp-gateway", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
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
}

pub fn run() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Validate(args) => validate::run(args),
        Command::Serve(args) => serve::run(args),
        Command::Start(args) => start::run(args),
        Command::Stop(args) => stop::run(args),
        Command::Demo(args) => demo::run(args),
        Command::Schema(args) => schema::run(args),
        Command::RunFilter => filter_process::main(),
    };
    outcome.unwrap_or_else(|error| {
        crate::action::report_failure(&error);
        ExitCode::FAILURE
    })
}
