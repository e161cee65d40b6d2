//! `--login` on a terminal, and its absence in Actions.

use std::cell::RefCell;
use std::time::Duration;

use anyhow::{Result, bail};
use indicatif::{ProgressBar, ProgressFinish};

use crate::action::workflow::in_actions;
use crate::config::Config;
use crate::server::Progress;

const TICK: Duration = Duration::from_millis(100);

/// Fails if a job would wait for a person. Without `--login` it can do without an optional server.
pub fn refuse_in_actions(config: &Config, up_front: bool) -> Result<()> {
    for (name, server) in &config.servers {
        if let Some(login) = &server.login
            && in_actions()
            && (up_front || server.required)
        {
            let variable = &login.variable;
            bail!(
                "server `{name}` has no GitHub token, and in Actions there is nobody to log in\n\
                 help: add `{variable}: ${{{{ github.token }}}}`, or a secret, to the step's `env:`"
            );
        }
    }
    Ok(())
}

/// Shows each login on stderr, with a spinner if that is a terminal.
pub fn display() -> impl Fn(Progress) {
    let spinner = RefCell::new(None);
    move |event| {
        drop(spinner.take());
        match event {
            Progress::Code { server, url, code } => {
                eprintln!("{server}: enter {code} at {url}");
                let waiting = ProgressBar::new_spinner()
                    .with_message("waiting for GitHub")
                    .with_finish(ProgressFinish::AndClear);
                waiting.enable_steady_tick(TICK);
                spinner.replace(Some(waiting));
            }
            Progress::LoggedIn { server, user } => eprintln!("{server}: authenticated as @{user}"),
            _ => {}
        }
    }
}
