//! Settings in TOML.

use std::fmt;

use anyhow::{Result, anyhow, ensure};
use serde_json::{Map, Value};
use toml_edit::{DocumentMut, InlineTable, Item, Table};

use super::document::Document;

pub struct TomlDocument {
    root: DocumentMut,
    key: &'static str,
}

impl TomlDocument {
    pub fn parse(text: &str, key: &'static str) -> Result<Self> {
        let root = text.parse::<DocumentMut>().map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            let breaks = text.bytes().take(offset).filter(|byte| *byte == b'\n');
            anyhow!("it is not TOML at line {}", breaks.count() + 1)
        })?;
        ensure!(
            root.get(key).is_none_or(Item::is_table_like),
            "its `{key}` is not a table"
        );
        Ok(Self { root, key })
    }
}

impl Document for TomlDocument {
    fn servers(&self) -> Map<String, Value> {
        match self.root.get(self.key).map(strings_of) {
            Some(Value::Object(servers)) => servers,
            _ => Map::new(),
        }
    }

    fn insert(&mut self, name: &str, entry: &Value) {
        let list = self.root.entry(self.key).or_insert_with(|| {
            let mut list = Table::new();
            list.set_implicit(true);
            list.into()
        });
        if let Some(list) = list.as_table_like_mut() {
            list.insert(name, table_of(entry).into_table().into());
        }
    }

    fn remove(&mut self, name: &str) {
        let list = self.root.get_mut(self.key);
        if let Some(list) = list.and_then(Item::as_table_like_mut) {
            list.remove(name);
        }
    }
}

impl fmt::Display for TomlDocument {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.root.fmt(f)
    }
}

/// Tables and strings, which are all that our entries hold. Anything else is null.
fn strings_of(item: &Item) -> Value {
    match item.as_table_like() {
        Some(table) => table
            .iter()
            .map(|(name, item)| (name, strings_of(item)))
            .collect(),
        None => item.as_str().into(),
    }
}

fn table_of(entry: &Value) -> InlineTable {
    let members = entry.as_object().into_iter().flatten();
    members
        .map(|(name, value)| match value.as_str() {
            Some(text) => (name, toml_edit::Value::from(text)),
            None => (name, table_of(value).into()),
        })
        .collect()
}
