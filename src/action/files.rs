//! The files through which a step hands values to later steps.

use std::fs::OpenOptions;
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};

#[derive(Clone, Copy)]
pub enum RunnerFile {
    Output,
    Env,
    Summary,
}

impl RunnerFile {
    fn variable(self) -> &'static str {
        match self {
            Self::Output => "GITHUB_OUTPUT",
            Self::Env => "GITHUB_ENV",
            Self::Summary => "GITHUB_STEP_SUMMARY",
        }
    }

    pub fn path(self) -> Option<PathBuf> {
        path_in(self.variable())
    }

    pub fn append(self, values: &[(&str, &str)]) -> Result<()> {
        let entries = values.iter().map(|(name, value)| entry(name, value));
        self.append_text(&entries.collect::<String>())
    }

    /// Does nothing outside a job.
    pub(super) fn append_text(self, text: &str) -> Result<()> {
        let Some(path) = self.path() else {
            return Ok(());
        };
        OpenOptions::new()
            .append(true)
            .create(true)
            .open(&path)
            .and_then(|mut file| file.write_all(text.as_bytes()))
            .with_context(|| format!("cannot write {} ({})", self.variable(), path.display()))
    }
}

/// The path in an environment variable, unless that is unset or empty.
pub(super) fn path_in(variable: &str) -> Option<PathBuf> {
    std::env::var_os(variable)
        .filter(|path| !path.is_empty())
        .map(PathBuf::from)
}

fn entry(name: &str, value: &str) -> String {
    if !value.contains(['\n', '\r']) {
        return format!("{name}={value}\n");
    }
    // No value can hold a random delimiter, so none can start a second entry.
    let delimiter = crate::secret::random_hex(16);
    format!("{name}<<{delimiter}\n{value}\n{delimiter}\n")
}
