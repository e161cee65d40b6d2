//! The flags that `serve` and `start` share.

use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use super::config_source::{ConfigArgs, load_to_run};
use super::incumbent::unsupported;
use super::tls::TlsArgs;
use crate::config::{Checked, Config, Forms, Options};

#[derive(clap::Args)]
pub struct ServingArgs {
    #[command(flatten)]
    source: ConfigArgs,
    /// Where to listen; port 0 picks a free one [default: 127.0.0.1 and the config's port]
    #[arg(short, long, value_name = "HOST:PORT")]
    pub listen: Option<String>,
    /// The port to listen on at 127.0.0.1
    #[arg(long, conflicts_with = "listen")]
    pub port: Option<u16>,
    #[command(flatten)]
    pub tls: TlsArgs,
    /// Where to write logs; `start` otherwise puts them beside the gateway's state
    #[arg(long, value_name = "DIR")]
    pub log_dir: Option<PathBuf>,
    /// Let servers run a `command` on this machine, outside a container
    #[arg(long)]
    allow_command: bool,
    /// Ask callers for no key; only on loopback
    #[arg(long)]
    pub no_auth: bool,
    /// Log in to GitHub now for each server with `login`, instead of through the agent
    #[arg(long)]
    pub login: bool,
    /// Take OIDC tokens from a test issuer on loopback instead of GitHub's
    #[arg(long, value_name = "PORT", require_equals = true, num_args = 0..=1, default_missing_value = "0")]
    pub local_oidc: Option<u16>,
}

impl ServingArgs {
    pub fn load(&self, is_for_gh_aw: bool) -> Result<(Config, Checked)> {
        let forms = match is_for_gh_aw {
            true => self.source.forms_under_gh_aw(),
            false => {
                unsupported::warn_of_variables();
                Forms::All
            }
        };
        let source = self.source.read()?;
        let options = Options {
            schema: self.source.schema.clone(),
            allow_command: self.allow_command,
            strict: false,
        };
        load_to_run(&source, &options, forms)
    }

    /// Gives a detached `serve` these flags, except those of the config and the log directory.
    pub fn pass_on(&self, serve: &mut Command) -> Result<()> {
        let files = [
            ("--tls-cert", &self.tls.tls_cert),
            ("--tls-key", &self.tls.tls_key),
        ];
        for (flag, file) in files {
            if let Some(file) = file {
                serve.arg(flag).arg(std::path::absolute(file)?);
            }
        }
        serve
            .args(
                self.listen
                    .as_ref()
                    .map(|address| format!("--listen={address}")),
            )
            .args(self.port.map(|port| format!("--port={port}")))
            .args(self.local_oidc.map(|port| format!("--local-oidc={port}")))
            .args(self.login.then_some("--login"))
            .args(self.no_auth.then_some("--no-auth"));
        Ok(())
    }
}
