//! `schema`: prints the config schema, for editors.

use std::io::Write;
use std::process::ExitCode;

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args) -> anyhow::Result<ExitCode> {
    writeln!(
        std::io::stdout(),
        "{:#}",
        crate::config::schema_for_editors()
    )?;
    Ok(ExitCode::SUCCESS)
}
