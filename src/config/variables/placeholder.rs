//! The forms of `${…}` that are expanded.

use crate::config::named_file::workspace;

/// Also bounds the work on a text that is full of `${`.
const LONGEST: usize = 4096;
/// Of defaults within defaults.
const MAX_NESTING: usize = 8;

pub struct Placeholder<'a> {
    pub source: ValueFrom<'a>,
    /// After `:-`.
    pub default: Option<&'a str>,
    pub length: usize,
}

pub enum ValueFrom<'a> {
    /// `${NAME}`, or `${env:NAME}` as VS Code, Cursor, Windsurf and Cline write it.
    Variable(&'a str),
    /// Windsurf's `${file:PATH}`.
    File(&'a str),
}

impl<'a> Placeholder<'a> {
    /// The one that `text` starts with.
    pub fn leading(text: &'a str) -> Option<Self> {
        let inside = braced(text.strip_prefix("${")?)?;
        let length = inside.len() + "${}".len();
        if let Some(path) = inside
            .strip_prefix("file:")
            .filter(|path| !path.starts_with('-'))
        {
            let (source, default) = (ValueFrom::File(path), None);
            return Some(Self {
                source,
                default,
                length,
            });
        }
        let (name, default) = match inside.split_once(":-") {
            Some((name, default)) => (name, Some(default)),
            None => (inside, None),
        };
        let name = name.strip_prefix("env:").unwrap_or(name);
        let source = ValueFrom::Variable(name);
        (is_name(name) || inside == "/").then_some(Self {
            source,
            default,
            length,
        })
    }

    /// How the manual writes it, without its own name, default or path.
    pub fn form(&self) -> &'static str {
        match self.source {
            ValueFrom::File(_) => "${file:PATH}",
            ValueFrom::Variable("/") => "${/}",
            _ if self.default.is_some() => "${NAME:-default}",
            _ if self.plain_name().is_some() => "${NAME}",
            _ => "${env:NAME}",
        }
    }

    /// The name, if this is just `${NAME}`.
    pub fn plain_name(&self) -> Option<&'a str> {
        match self.source {
            ValueFrom::Variable(name)
                if is_name(name) && self.length == name.len() + "${}".len() =>
            {
                Some(name)
            }
            _ => None,
        }
    }
}

/// What comes before the `}` that closes an open `{`.
fn braced(text: &str) -> Option<&str> {
    let mut depth = 0;
    for (at, byte) in text.bytes().enumerate().take(LONGEST) {
        match (byte, depth) {
            (b'}', 0) => return Some(&text[..at]),
            (b'}', _) => depth -= 1,
            (b'{', MAX_NESTING) => break,
            (b'{', _) => depth += 1,
            _ => {}
        }
    }
    None
}

pub fn is_name(text: &str) -> bool {
    text.starts_with(|first: char| !first.is_ascii_digit())
        && text
            .chars()
            .all(|each| each.is_ascii_alphanumeric() || each == '_')
}

/// The name in the `${NAME}` that `text` starts with.
pub fn leading_name(text: &str) -> Option<&str> {
    Placeholder::leading(text)?.plain_name()
}

/// What editors and Claude Code define themselves. A variable of the same name comes first.
pub fn predefined(name: &str) -> Option<String> {
    let path = match name {
        "workspaceFolder" | "workspaceRoot" | "cwd" | "CLAUDE_PROJECT_DIR" => workspace(),
        "workspaceFolderBasename" => workspace().file_name()?.into(),
        "userHome" => std::env::home_dir()?,
        "pathSeparator" | "/" => "/".into(),
        _ => return None,
    };
    path.into_os_string().into_string().ok()
}
