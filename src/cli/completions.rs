//! `completions`: prints a shell's completion script.

use std::io::Write;
use std::process::ExitCode;

use clap::CommandFactory;

#[derive(clap::Args)]
pub struct Args {
    shell: clap_complete::Shell,
}

pub fn run(Args { shell }: Args) -> anyhow::Result<ExitCode> {
    // The generator would offer hidden commands too.
    let all = super::Cli::command();
    let shown = all.get_subcommands().filter(|one| !one.is_hide_set());
    let mut command = clap::Command::new("mcp-gateway")
        .version(crate::VERSION)
        .subcommands(shown.cloned());
    // Into memory first, since the generator panics when it cannot write.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "mcp-gateway", &mut script);
    // For bash, clap_complete 4.6 spells a hyphenated name in two ways, and then completes no flag.
    let script = String::from_utf8(script)?.replace("mcp__subcmd__gateway", "mcp__gateway");
    std::io::stdout().write_all(script.as_bytes())?;
    Ok(ExitCode::SUCCESS)
}
