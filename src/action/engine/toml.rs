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

    /// Takes out the entry's line alone. Removing the entry would take the comments above it too.
    fn without_line(&self, name: &str) -> Option<DocumentMut> {
        let marker = crate::secret::random_hex(16);
        let mut marked = self.root.clone();
        *marked
            .get_mut(self.key)?
            .as_table_mut()?
            .get_mut(name)?
            .as_value_mut()? = marker.as_str().into();
        let text = marked.to_string();
        text.split_inclusive('\n')
            .filter(|line| !line.contains(&marker))
            .collect::<String>()
            .parse()
            .ok()
    }
}

impl Document for TomlDocument {
    fn servers(&self) -> Map<String, Value> {
        match self.root.get(self.key).map(strings_of) {
            Some(Value::Object(servers)) => servers,
            _ => Map::new(),
        }
    }

    /// On one line, under no header of its own: a setting appended to the file would fall into that.
    fn insert(&mut self, name: &str, entry: &Value) {
        let list = self.root.entry(self.key).or_insert_with(|| {
            let mut list = Table::new();
            list.set_implicit(true);
            list.into()
        });
        if let Some(list) = list.as_table_mut().filter(|list| list.is_implicit()) {
            list.set_dotted(true);
        }
        if let Some(list) = list.as_table_like_mut() {
            list.insert(name, toml_edit::value(table_of(entry)));
        }
    }

    fn remove(&mut self, name: &str) {
        if let Some(root) = self.without_line(name) {
            self.root = root;
        } else if let Some(list) = self
            .root
            .get_mut(self.key)
            .and_then(Item::as_table_like_mut)
        {
            list.remove(name);
        }
    }
}

impl fmt::Display for TomlDocument {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.root.fmt(f)
    }
}

/// Tables and strings, which are enough to tell whose an entry is. Anything else is null.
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
        .map(|(name, value)| match (value.as_str(), value.as_i64()) {
            (Some(text), _) => (name, toml_edit::Value::from(text)),
            (_, Some(number)) => (name, number.into()),
            _ => (name, table_of(value).into()),
        })
        .collect()
}
