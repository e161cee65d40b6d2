//! Servers' text on stdout, which may be a terminal or a runner's log.

use std::io::{ErrorKind, Write};

use anyhow::{Context, Result};

use crate::audit::console::inert;
use crate::secret::redact;

const MAX_CELL_CHARS: usize = 100;

/// Keeps lines and tabs, and no other control character.
pub fn text(text: &str) -> Result<()> {
    let line = |line: &str| line.split('\t').map(inert).collect::<Vec<_>>().join("\t") + "\n";
    write(&redact(text).lines().map(line).collect::<String>())
}

/// A row is one line, whatever its cells hold.
pub fn table<const COLUMNS: usize>(
    headings: [&str; COLUMNS],
    rows: impl IntoIterator<Item = [String; COLUMNS]>,
) -> Result<()> {
    let rows = [headings.map(String::from)].into_iter().chain(rows);
    let rows: Vec<_> = rows.map(|row| row.map(|cell| inert(&cell))).collect();
    let widths: [usize; COLUMNS] = std::array::from_fn(|column| {
        let widths = rows.iter().map(|row| row[column].chars().count());
        widths.max().unwrap_or(0).min(MAX_CELL_CHARS)
    });
    let line = |row: &[String; COLUMNS]| {
        let cells = row.iter().zip(widths);
        let line: String = cells
            .map(|(cell, width)| format!("{cell:width$}  "))
            .collect();
        format!("{}\n", line.trim_end())
    };
    write(&rows.iter().map(line).collect::<String>())
}

/// The first line of `text`, short enough for a table.
pub fn headline(text: &str) -> String {
    // Redacted before it is cut, since half a secret would no longer be recognised.
    let text = redact(text);
    let line = text.trim().lines().next().unwrap_or_default();
    match line.char_indices().nth(MAX_CELL_CHARS) {
        Some((end, _)) => format!("{}…", &line[..end]),
        None => line.into(),
    }
}

/// Valid JSON, on one line and with the same value. What a terminal or the runner would act on can
/// only be inside a string, where it has an escape.
pub fn json(json: &str) -> Result<()> {
    let mut line = String::with_capacity(json.len() + 1);
    for character in json.chars() {
        match character {
            '\n' | '\r' | '\t' => {}
            '\u{7f}'..='\u{9f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
                line += &format!("\\u{:04x}", u32::from(character));
            }
            '[' if line.ends_with("##") => line += "\\u005b",
            _ => line.push(character),
        }
    }
    write(&(line + "\n"))
}

/// A reader that has had enough, such as `head`, is no failure. A full disk is.
pub fn write(text: &str) -> Result<()> {
    let mut stdout = std::io::stdout().lock();
    match stdout
        .write_all(text.as_bytes())
        .and_then(|()| stdout.flush())
    {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot write to stdout"),
    }
}
