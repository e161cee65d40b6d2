//! A log file of bounded size.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

/// At this size the file becomes `NAME.1`, replacing the last one.
const MAX_FILE_BYTES: u64 = 128 << 20;

pub struct LogFile {
    path: PathBuf,
    state: Mutex<State>,
}

struct State {
    file: File,
    size: u64,
    is_failing: bool,
}

fn open(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).open(path)
}

impl LogFile {
    pub fn open(path: PathBuf) -> io::Result<Self> {
        let file = open(&path)?;
        let state = State {
            size: file.metadata()?.len(),
            file,
            is_failing: false,
        };
        Ok(Self {
            path,
            state: Mutex::new(state),
        })
    }

    /// Hands whole lines to the kernel, where they outlive a SIGKILL. A full disk loses them, and
    /// stops nothing else.
    pub fn append(&self, lines: &[u8]) {
        let mut state = self.state.lock();
        let written = self.write(&mut state, lines);
        let was_failing = std::mem::replace(&mut state.is_failing, written.is_err());
        if let Err(error) = written {
            // Half a line would spoil the next one too.
            let _ = state.file.set_len(state.size);
            drop(state);
            if !was_failing {
                log::warn!(
                    "cannot write {}, so its records are lost for now: {error}",
                    self.path.display()
                );
            }
        }
    }

    fn write(&self, state: &mut State, lines: &[u8]) -> io::Result<()> {
        if state.size >= MAX_FILE_BYTES {
            let _ = fs::rename(&self.path, self.path.with_added_extension("1"));
            state.file = open(&self.path)?;
            state.size = 0;
        }
        state.file.write_all(lines)?;
        state.size += lines.len() as u64;
        Ok(())
    }
}

/// Replaces a file at once, so that no reader sees half of it.
pub(super) fn replace(path: &Path, contents: &str) {
    let draft = path.with_added_extension("tmp");
    if let Err(error) = fs::write(&draft, contents).and_then(|()| fs::rename(&draft, path)) {
        let _ = fs::remove_file(&draft);
        log::debug!("cannot write {}: {error}", path.display());
    }
}
