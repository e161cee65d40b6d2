//! `sign-out`: ends one person's sign-ins, on every replica.

use std::io::Write;
use std::process::ExitCode;

use super::config_source::{self, ConfigArgs};
use crate::config::{Forms, Options};
use crate::oauth;

#[derive(clap::Args)]
pub struct Args {
    /// A GitHub login, a provider's subject, an e-mail address or user name, or the `person-…` of the logs
    user: String,
    #[command(flatten)]
    config: ConfigArgs,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let source = args.config.read()?;
    let options = Options {
        schema: args.config.schema,
        // No server is started.
        allow_command: true,
        strict: false,
    };
    let (config, _) = config_source::load_to_run(&source, &options, Forms::All)?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let (user, grants) = runtime.block_on(oauth::sign_out(&config, &args.user))?;
    let plural = if grants == 1 { "" } else { "s" };
    writeln!(
        std::io::stdout(),
        "{user} is signed out: {grants} grant{plural} ended"
    )?;
    Ok(ExitCode::SUCCESS)
}
