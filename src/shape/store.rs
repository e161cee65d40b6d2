//! The payload directory. Agents can often write in it, so no link there is followed.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use aws_lc_rs::digest::{SHA256, digest};
use parking_lot::Mutex;
use rustix::fs::{AtFlags, CWD, Mode, OFlags, mkdirat, openat, unlinkat};
use rustix::io::Errno;

use crate::secret::{hex, random_hex};

const FILE_NAME: &str = "payload.json";
/// Past either limit, the oldest payloads of this process are deleted.
const MAX_TOTAL_BYTES: usize = 1 << 30;
const MAX_FILES: usize = 10_000;
const MAX_FOLDER_NAME_BYTES: usize = 64;

/// One for the process, since the limits are for all servers together.
static LEDGER: Mutex<Ledger> = Mutex::new(Ledger::new(MAX_TOTAL_BYTES, MAX_FILES));

pub struct Store {
    /// With the links that it had at start resolved.
    root: PathBuf,
    ledger: &'static Mutex<Ledger>,
}

struct Ledger {
    payloads: VecDeque<Payload>,
    bytes: usize,
    max_bytes: usize,
    max_files: usize,
}

struct Payload {
    parent: PathBuf,
    id: String,
    bytes: usize,
}

impl Store {
    /// A directory that cannot be made now is tried again for each payload.
    pub fn new(dir: &Path) -> Self {
        let resolved = std::fs::create_dir_all(dir).and_then(|()| dir.canonicalize());
        Self {
            root: resolved.unwrap_or_else(|_| dir.into()),
            ledger: &LEDGER,
        }
    }

    /// Blocks. Returns the file's path within the directory.
    pub fn save(&self, caller: &str, contents: &[u8]) -> io::Result<PathBuf> {
        let folder = folder_of(caller);
        let payload = Payload {
            parent: self.root.join(&folder),
            id: random_hex(16),
            bytes: contents.len(),
        };
        let path = [&folder, &payload.id, FILE_NAME].iter().collect();
        // Held while writing, so that writes in progress cannot pass the limits together.
        let mut ledger = self.ledger.lock();
        ledger.make_room(payload.bytes)?;
        payload.write(contents).inspect_err(|_| payload.delete())?;
        ledger.bytes += payload.bytes;
        ledger.payloads.push_back(payload);
        Ok(path)
    }
}

impl Ledger {
    const fn new(max_bytes: usize, max_files: usize) -> Self {
        Self {
            payloads: VecDeque::new(),
            bytes: 0,
            max_bytes,
            max_files,
        }
    }

    fn make_room(&mut self, bytes: usize) -> io::Result<()> {
        if bytes > self.max_bytes {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        while (self.bytes + bytes > self.max_bytes || self.payloads.len() >= self.max_files)
            && let Some(oldest) = self.payloads.pop_front()
        {
            self.bytes -= oldest.bytes;
            oldest.delete();
        }
        Ok(())
    }
}

impl Payload {
    fn write(&self, contents: &[u8]) -> io::Result<()> {
        let folder = open_directory(&self.parent.join(&self.id), true)?;
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        File::from(openat(folder, FILE_NAME, flags, Mode::RUSR | Mode::WUSR)?).write_all(contents)
    }

    /// The agent may have done so already.
    fn delete(&self) {
        if let Ok(folder) = open_directory(&self.parent.join(&self.id), false) {
            let _ = unlinkat(folder, FILE_NAME, AtFlags::empty());
        }
        if let Ok(parent) = open_directory(&self.parent, false) {
            let _ = unlinkat(parent, &self.id, AtFlags::REMOVEDIR);
        }
    }
}

/// Opens an absolute path one step at a time, and fails at a symbolic link.
fn open_directory(path: &Path, create: bool) -> io::Result<OwnedFd> {
    let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    // This needs no permission to list the directory.
    #[cfg(target_os = "linux")]
    let flags = flags | OFlags::PATH;
    let mut directory = openat(CWD, "/", flags, Mode::empty())?;
    for name in path.iter().skip(1) {
        directory = match openat(&directory, name, flags, Mode::empty()) {
            Err(Errno::NOENT) if create => {
                mkdirat(&directory, name, Mode::from_raw_mode(0o755))?;
                openat(&directory, name, flags, Mode::empty())?
            }
            opened => opened?,
        };
    }
    Ok(directory)
}

/// The identity if it is a plain name, and else its digest.
fn folder_of(caller: &str) -> String {
    let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
    if (1..=MAX_FOLDER_NAME_BYTES).contains(&caller.len()) && caller.bytes().all(is_plain) {
        return caller.into();
    }
    let digest = digest(&SHA256, caller.as_bytes());
    format!("_{}", hex(&digest.as_ref()[..16]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_payloads_make_room_for_a_new_one() {
        static SMALL: Mutex<Ledger> = Mutex::new(Ledger::new(10, 3));
        let dir = tempfile::tempdir().unwrap();
        let mut store = Store::new(dir.path());
        store.ledger = &SMALL;
        let mut folders = Vec::new();
        let mut kept_after = |bytes| {
            let path = store.save("agent-1", &vec![0; bytes]).unwrap();
            folders.push(dir.path().join(path.parent().unwrap()));
            folders.iter().map(|it| it.exists()).collect::<Vec<_>>()
        };
        kept_after(5);
        assert_eq!(kept_after(5), [true, true]);
        assert_eq!(kept_after(1), [false, true, true]);
        assert_eq!(kept_after(1), [false, true, true, true]);
        assert_eq!(kept_after(1), [false, false, true, true, true]);
        assert!(store.save("agent-1", &[0; 11]).is_err());
    }

    #[test]
    fn an_identity_is_always_one_folder() {
        for caller in ["", "..", "repo:octo/cat", "Agent-1"] {
            let folder = folder_of(caller);
            assert!(folder.starts_with('_') && folder.len() == 33, "{folder}");
        }
    }
}
