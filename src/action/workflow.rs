//! Lines for the job's log. The runner reads workflow commands from both stdout and stderr.

use std::io::{self, Write};

use crate::audit::console::inert;
use crate::secret::redact;

#[derive(Clone, Copy)]
pub enum Level {
    Warning,
    Error,
}

pub fn in_actions() -> bool {
    std::env::var_os("GITHUB_ACTIONS").is_some_and(|value| value == "true")
}

/// Prints on stdout. A reader that has gone away is no reason to fail.
pub fn say(text: &str) {
    let _ = writeln!(io::stdout(), "{}", inert_lines(text));
}

/// Prints on stderr, annotation included, since stdout may be a document that a program reads.
pub fn report(level: Level, text: &str) {
    let _ = io::stderr().write_all(render(level, text, in_actions()).as_bytes());
}

pub fn warn(text: &str) {
    report(Level::Warning, text);
}

/// Has the runner hide `secret` in the rest of the job's log.
pub fn mask(secret: &str) -> io::Result<()> {
    let mut stdout = io::stdout().lock();
    writeln!(stdout, "::add-mask::{}", escape(secret))?;
    stdout.flush()
}

fn render(level: Level, text: &str, annotate: bool) -> String {
    let level = match level {
        Level::Warning => "warning",
        Level::Error => "error",
    };
    let text = inert_lines(text);
    let mut rendered = format!("{level}: {text}\n");
    if annotate {
        rendered += &format!("::{level}::{}\n", escape(&text));
    }
    rendered
}

fn inert_lines(text: &str) -> String {
    // A secret may span lines, so the whole is redacted before it is split.
    redact(text)
        .lines()
        .map(inert)
        .collect::<Vec<_>>()
        .join("\n")
}

fn escape(data: &str) -> String {
    data.replace('%', "%25")
        .replace('\r', "%0D")
        .replace('\n', "%0A")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_annotation_is_one_line() {
        assert_eq!(
            render(Level::Error, "100%0A\nhelp: less", true),
            "error: 100%0A\nhelp: less\n::error::100%250A%0Ahelp: less\n"
        );
    }

    #[test]
    fn quoted_text_issues_no_workflow_command() {
        let text = "said:\n  ::stop-commands::x\r\n::add-mask::a\r::debug::b ##[error]c";
        let rendered = render(Level::Warning, text, false);
        assert_eq!(rendered.lines().count(), 3);
        assert!(
            rendered
                .lines()
                .all(|line| !line.trim_start().starts_with("::"))
        );
        assert!(!rendered.contains("##[") && !rendered.contains('\r'));
    }
}
