//! The process's own log, on stderr.

use std::fs::File;
use std::io::Write;
use std::sync::OnceLock;
use std::time::SystemTime;

use crate::secret::redact;

struct Console;

static COPY: OnceLock<File> = OnceLock::new();

/// Writes every later line to `file` as well.
pub fn copy_to(file: File) {
    let _ = COPY.set(file);
}

pub fn init(level: log::LevelFilter) {
    if log::set_logger(&Console).is_ok() {
        log::set_max_level(level);
    }
}

/// Someone else's text as one harmless line: no secret, terminal escape or workflow command.
pub fn inert(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for character in redact(text).chars() {
        let reorders = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if character.is_control() || reorders {
            line.extend(character.escape_default());
        } else {
            line.push(character);
        }
    }
    // The runner obeys `::name::` at the start of a line, and `##[name]` anywhere in it.
    if line.trim_start().starts_with("::") {
        line = line.replacen("::", ": :", 1);
    }
    line.replace("##[", "## [")
}

impl log::Log for Console {
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        // Libraries log whole requests, credentials included.
        metadata.target().starts_with(env!("CARGO_CRATE_NAME"))
    }

    fn log(&self, record: &log::Record<'_>) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let time = humantime::format_rfc3339_millis(SystemTime::now());
        let category = record.target().split("::").nth(1).unwrap_or("gateway");
        let text = inert(&record.args().to_string());
        let line = format!("[{time}] [{}] [{category}] {text}\n", record.level());
        // A full disk or a closed pipe must not stop the gateway.
        let _ = std::io::stderr().write_all(line.as_bytes());
        let _ = COPY.get().map(|mut file| file.write_all(line.as_bytes()));
    }

    fn flush(&self) {}
}
