//! Where a command gets its config.

use std::fs::File;
use std::io::{ErrorKind, IsTerminal, Read, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

use crate::action::workflow::in_actions;
use crate::config::{self, Checked, Config, Diagnostics, Forms, Options, Source};

#[derive(clap::Args)]
pub struct ConfigArgs {
    /// The config, in JSON, TOML or YAML; `-` reads stdin
    #[arg(short, long, value_name = "FILE")]
    pub config: PathBuf,
    /// Check the config against this JSON Schema as well
    #[arg(long, value_name = "FILE")]
    pub schema: Option<PathBuf>,
}

impl ConfigArgs {
    fn is_stdin(&self) -> bool {
        self.config.as_os_str() == "-"
    }

    /// What gh-aw pipes in has data pasted into it. A file is someone's own config.
    pub fn forms_under_gh_aw(&self) -> Forms {
        match self.is_stdin() {
            true => Forms::Plain,
            false => Forms::All,
        }
    }

    pub fn read(&self) -> Result<Source> {
        if self.is_stdin() {
            let stdin = std::io::stdin();
            ensure!(
                !stdin.is_terminal(),
                "stdin is a terminal: pipe a config in, or name a file"
            );
            return read_bounded("<stdin>".into(), stdin)
                .context("cannot read the config on stdin");
        }
        let name = self.config.display().to_string();
        // Such a name may hold secrets, so it is not repeated.
        ensure!(
            self.config.exists() || !(name.contains('\n') || name.starts_with('{')),
            "--config takes a file name, not the config itself: pipe it to `--config -`"
        );
        match File::open(&self.config).and_then(|file| read_bounded(name.clone(), file)) {
            Err(error) if error.kind() == ErrorKind::NotFound && in_actions() => bail!(
                "cannot read the config {name}: {error}\n\
                 help: `config-file` is relative to the workspace; if the file is in your \
                 repository, run `actions/checkout` in an earlier step"
            ),
            read => read.with_context(|| format!("cannot read the config {name}")),
        }
    }
}

/// Reads one byte past the limit, which is enough for `load` to refuse an endless input.
fn read_bounded(name: String, input: impl Read) -> std::io::Result<Source> {
    let mut bytes = Vec::new();
    input
        .take(config::MAX_BYTES as u64 + 1)
        .read_to_end(&mut bytes)?;
    Ok(Source { name, bytes })
}

/// A config that will not be served. What was `found` is on stderr already.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Refused {
    message: String,
    pub found: Diagnostics,
}

/// Loads a config that is about to be served, and reports on stderr what is wrong with it.
pub fn load_to_run(source: &Source, options: &Options, forms: Forms) -> Result<(Config, Checked)> {
    let (loaded, checked) = match config::load_checked(source, options, forms) {
        Ok(loaded) => loaded,
        Err(errors) => {
            print(&errors);
            bail!(Refused {
                message: format!("the config in {} is not valid", source.name),
                found: errors,
            });
        }
    };
    print(&loaded.warnings);
    print(&loaded.unenforced);
    ensure!(
        loaded.unenforced.is_empty(),
        Refused {
            message: format!("refusing to start with {}", loaded.unenforced.first_paths()),
            found: loaded.unenforced,
        }
    );
    Ok((loaded.config, checked))
}

/// Prints to stderr, with annotations too in GitHub Actions. Stdout belongs to the client config.
pub fn print(diagnostics: &Diagnostics) {
    let mut text = diagnostics.to_text();
    if in_actions() {
        text += &diagnostics.to_github();
    }
    // The exit status still tells, when nobody reads stderr.
    let _ = std::io::stderr().write_all(text.as_bytes());
}
