//! An agent's settings as text that can be edited without disturbing the rest.

use anyhow::Result;
use serde_json::{Map, Value};

use super::Engine;
use super::json::JsonDocument;
use super::toml::TomlDocument;

const BYTE_ORDER_MARK: &str = "\u{feff}";

pub trait Document: std::fmt::Display {
    fn servers(&self) -> Map<String, Value>;
    fn insert(&mut self, name: &str, entry: &Value);
    fn remove(&mut self, name: &str);
}

/// An error gives a place and quotes nothing, since the file may hold secrets.
pub fn parse(engine: Engine, text: &str) -> Result<Box<dyn Document>> {
    let key = engine.servers_key();
    let bare = text.strip_prefix(BYTE_ORDER_MARK);
    let has_mark = bare.is_some();
    let text = bare.unwrap_or(text);
    let document: Box<dyn Document> = match engine {
        Engine::Codex => Box::new(TomlDocument::parse(text, key)?),
        Engine::Claude | Engine::Copilot | Engine::Gemini => {
            Box::new(JsonDocument::parse(text, key)?)
        }
    };
    let has_crlf =
        text.contains("\r\n") && text.matches('\n').count() == text.matches("\r\n").count();
    Ok(Box::new(AsSaved {
        document,
        has_mark,
        has_crlf,
    }))
}

/// Puts back what an editor on Windows adds, and the parsers drop or refuse.
struct AsSaved {
    document: Box<dyn Document>,
    has_mark: bool,
    has_crlf: bool,
}

impl Document for AsSaved {
    fn servers(&self) -> Map<String, Value> {
        self.document.servers()
    }

    fn insert(&mut self, name: &str, entry: &Value) {
        self.document.insert(name, entry);
    }

    fn remove(&mut self, name: &str) {
        self.document.remove(name);
    }
}

impl std::fmt::Display for AsSaved {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut text = self.document.to_string();
        if self.has_crlf {
            text = text.replace("\r\n", "\n").replace('\n', "\r\n");
        }
        write!(
            f,
            "{}{text}",
            if self.has_mark { BYTE_ORDER_MARK } else { "" }
        )
    }
}
