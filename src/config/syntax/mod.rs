//! From bytes to a tree, in whichever format they hold.

mod encoding;
mod json;
mod toml;
mod yaml;

pub use json::DIALECT as JSON_DIALECT;

use serde_json::Value;

pub use encoding::decode;

use super::MAX_DEPTH;
use super::tree::{Kind, Node, Span};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Format {
    Json,
    Toml,
    Yaml,
}

/// What stopped the text from being read.
pub struct Fault {
    pub span: Option<Span>,
    pub message: String,
    pub help: &'static str,
}

impl Fault {
    fn at(span: Span, message: impl Into<String>, help: &'static str) -> Self {
        Self {
            span: Some(span),
            message: message.into(),
            help,
        }
    }

    fn too_deep(span: Span) -> Self {
        let message = format!("the config is nested more than {MAX_DEPTH} levels deep");
        Self::at(span, message, "look for brackets that are never closed")
    }
}

const SMALLEST_CONFIG: &str =
    r#"start from { "mcpServers": { "docs": { "type": "http", "url": "https://…" } } }"#;

impl Format {
    /// Told from the first line that is not a `#` comment, since a pipe has no file name.
    pub fn of(text: &str) -> Self {
        let mut lines = text.lines().map(str::trim);
        let line = lines
            .find(|line| !line.is_empty() && !line.starts_with('#'))
            .unwrap_or("");
        let after_comment = text.trim_start().starts_with('#');
        if let Some(rest) = line.strip_prefix('[') {
            let is_header = !rest.trim_start().starts_with(['{', ']']) && rest.contains(']');
            if is_header { Self::Toml } else { Self::Json }
        } else if line.starts_with(['{', '/']) && !after_comment {
            Self::Json
        } else if line.chars().find(|c| matches!(c, '=' | ':')) == Some('=') {
            Self::Toml
        } else {
            Self::Yaml
        }
    }

    pub fn parse(self, text: &str) -> Result<Node, Fault> {
        self.root(text)
            .map_err(|fault| pasting_fault(text, &fault).unwrap_or(fault))
    }

    fn root(self, text: &str) -> Result<Node, Fault> {
        let root = match self {
            Self::Json => json::parse(text)?,
            Self::Toml => Some(toml::parse(text)?),
            Self::Yaml => yaml::parse(text)?,
        };
        match root {
            Some(
                root @ Node {
                    kind: Kind::Map(_), ..
                },
            ) => Ok(root),
            Some(root) => {
                let message = "expected a JSON, TOML or YAML config that holds `mcpServers`";
                Err(Fault::at(root.span, message, SMALLEST_CONFIG))
            }
            None => Err(Fault {
                span: None,
                message: "the config is empty".into(),
                help: SMALLEST_CONFIG,
            }),
        }
    }
}

/// What copying from a web page leaves behind, which a parser's own message would not name.
fn pasting_fault(text: &str, fault: &Fault) -> Option<Fault> {
    let start = text.len() - text.trim_start().len();
    if text[start..].starts_with("```") {
        let message = "the config starts with a Markdown code fence";
        return Some(Fault::at(
            start..start + 3,
            message,
            "remove both ``` lines",
        ));
    }
    // A parser may notice only on the next line.
    let (before, after) = text.split_at_checked(fault.span.as_ref()?.start)?;
    let from = before.rmatch_indices('\n').nth(1).map_or(0, |(at, _)| at);
    let to = before.len() + after.find('\n').unwrap_or(after.len());
    let at = from + text[from..to].find(is_odd_space)?;
    let message = format!(
        "{}; there is a no-break or invisible space here",
        fault.message
    );
    Some(Fault::at(
        at..at + 1,
        message,
        "replace it with an ordinary space",
    ))
}

pub fn is_odd_space(character: char) -> bool {
    matches!(character, '\u{200b}' | '\u{feff}')
        || (character.is_whitespace() && !character.is_ascii())
}

/// `30.0` becomes `30`, since JSON Schema counts it as an integer.
fn number(text: &str) -> Option<Value> {
    const LARGEST_EXACT: f64 = (1_u64 << 53) as f64;
    let float = text.parse::<f64>().ok().filter(|float| float.is_finite())?;
    let is_whole = float.fract() == 0.0 && float.abs() < LARGEST_EXACT;
    Some(if is_whole {
        Value::from(float as i64)
    } else {
        Value::from(float)
    })
}

fn bad_number(span: Span) -> Fault {
    Fault::at(
        span,
        "this number is out of range",
        "use a smaller one, or quote it if it is text",
    )
}
