//! The files and directories that a config names.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::syntax;

const MAX_FILE_BYTES: u64 = 1 << 20;

/// What a relative path starts from.
pub fn workspace() -> PathBuf {
    let given = crate::environment::os_variable("GITHUB_WORKSPACE");
    given.map_or_else(
        || std::env::current_dir().unwrap_or_default(),
        PathBuf::from,
    )
}

/// `None` unless `path` begins at `~`.
pub fn below_home(path: &str) -> Option<String> {
    let rest = path.strip_prefix('~');
    let rest = rest.filter(|rest| rest.is_empty() || rest.starts_with('/'))?;
    Some(format!("{}{rest}", std::env::home_dir()?.to_str()?))
}

pub fn resolve(path: &str) -> PathBuf {
    workspace().join(below_home(path).as_deref().unwrap_or(path))
}

/// The error is a whole message.
pub fn read(path: &str) -> Result<String, String> {
    let path = resolve(path);
    text_of(&path).map_err(|reason| format!("cannot read {}: {reason}", path.display()))
}

fn text_of(path: &Path) -> Result<String, String> {
    // Opening a pipe would wait for a writer.
    let metadata = path.metadata().map_err(|error| error.to_string())?;
    if !metadata.is_file() {
        return Err("it is not a regular file".into());
    }
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| error.to_string())?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(format!("it is larger than {} MiB", MAX_FILE_BYTES >> 20));
    }
    syntax::decode(&bytes).map_err(|_| "it is neither UTF-8 nor UTF-16".into())
}
