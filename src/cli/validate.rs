//! `validate`: checks a config and starts nothing.

use std::io::Write;
use std::process::ExitCode;

use super::config_source::{self, ConfigArgs};
use crate::audit::console::inert;
use crate::config::{self, Loaded, Options};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// How to print errors and warnings
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    /// Do not warn of servers that run a `command` outside a container
    #[arg(long)]
    allow_command: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// For people, on stderr
    Text,
    /// One JSON document on stdout
    Json,
    /// Workflow annotations on stdout
    Github,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let source = args.config.read()?;
    let options = Options {
        schema: args.config.schema,
        allow_command: args.allow_command,
        strict: false,
    };
    let (servers, is_runnable, diagnostics) = match config::load(&source, &options) {
        Ok(Loaded {
            config,
            mut warnings,
            unenforced,
        }) => {
            let is_runnable = unenforced.is_empty();
            warnings.append(unenforced.into_warnings());
            (Some(config.servers.len()), is_runnable, warnings)
        }
        Err(errors) => (None, false, errors),
    };
    let mut stdout = std::io::stdout();
    match args.format {
        Format::Text => {
            config_source::print(&diagnostics);
            if let Some(count) = servers {
                let plural = if count == 1 { "" } else { "s" };
                let but = if is_runnable {
                    ""
                } else {
                    ", but `serve` and `start` would refuse it"
                };
                writeln!(
                    stdout,
                    "{} is valid ({count} server{plural}){but}",
                    inert(&source.name)
                )?;
            }
        }
        Format::Json => {
            let mut document = diagnostics.to_json();
            document["valid"] = servers.is_some().into();
            document["runnable"] = is_runnable.into();
            writeln!(stdout, "{document:#}")?;
        }
        Format::Github => write!(stdout, "{}", diagnostics.to_github())?,
    }
    Ok(if servers.is_some() {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}
