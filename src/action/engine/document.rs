//! An agent's settings as text that can be edited without disturbing the rest.

use anyhow::Result;
use serde_json::{Map, Value};

use super::Engine;
use super::json::JsonDocument;
use super::toml::TomlDocument;

pub trait Document: std::fmt::Display {
    fn servers(&self) -> Map<String, Value>;
    fn insert(&mut self, name: &str, entry: &Value);
    fn remove(&mut self, name: &str);
}

/// An error gives a place and quotes nothing, since the file may hold secrets.
pub fn parse(engine: Engine, text: &str) -> Result<Box<dyn Document>> {
    let key = engine.servers_key();
    Ok(match engine {
        Engine::Codex => Box::new(TomlDocument::parse(text, key)?),
        Engine::Claude | Engine::Copilot | Engine::Gemini => {
            Box::new(JsonDocument::parse(text, key)?)
        }
    })
}
