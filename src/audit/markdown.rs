//! Other people's text inside a Markdown table.

use crate::secret::redact;

const MAX_CELL_CHARS: usize = 200;

/// `text` as one cell that shows it and does nothing else: no markup, link, mention or new row.
pub fn cell(text: &str) -> String {
    let text = redact(text);
    let mut cell = String::from("<code>");
    for character in text.chars().take(MAX_CELL_CHARS) {
        match character {
            ' ' | '-' | '/' | '.' | ',' => cell.push(character),
            _ if character.is_alphanumeric() => cell.push(character),
            _ if character.is_ascii_punctuation() => {
                cell += &format!("&#{};", u32::from(character))
            }
            _ => cell.push(if character.is_whitespace() {
                ' '
            } else {
                '\u{fffd}'
            }),
        }
    }
    if text.chars().nth(MAX_CELL_CHARS).is_some() {
        cell.push('…');
    }
    format!("{}</code>", super::wording::disguised(&cell))
}

/// The cells are taken as they are.
pub fn table<const COLUMNS: usize>(
    headings: [&str; COLUMNS],
    rows: impl IntoIterator<Item = [String; COLUMNS]>,
) -> String {
    let mut table = format!(
        "| {} |\n|{}\n",
        headings.join(" | "),
        "---|".repeat(COLUMNS)
    );
    for row in rows {
        table += &format!("| {} |\n", row.join(" | "));
    }
    table
}
