//! Settings in JSON, with or without comments.

use std::fmt;

use anyhow::{Result, anyhow, ensure};

use jsonc_parser::cst::{CstInputValue, CstObject, CstObjectProp, CstRootNode};
use serde_json::{Map, Value};

use super::document::Document;
use crate::config::JSON_DIALECT;

pub struct JsonDocument {
    root: CstRootNode,
    key: &'static str,
}

impl JsonDocument {
    pub fn parse(text: &str, key: &'static str) -> Result<Self> {
        let root = CstRootNode::parse(text, &JSON_DIALECT).map_err(|error| {
            let (line, column) = (error.line_display(), error.column_display());
            anyhow!("it is not JSON at line {line}, column {column}")
        })?;
        let settings = root.object_value();
        ensure!(
            settings.is_some() || root.value().is_none(),
            "it is not a JSON object"
        );
        let members = settings.iter().flat_map(CstObject::properties);
        let lists: Vec<_> = members.filter(|member| name_of(member) == key).collect();
        // The agent would read the last, and the first would be edited.
        ensure!(lists.len() <= 1, "it has `{key}` more than once");
        ensure!(
            lists.iter().all(|list| list.object_value().is_some()),
            "its `{key}` is not an object"
        );
        Ok(Self { root, key })
    }

    fn list(&self) -> Option<CstObject> {
        self.root.object_value()?.object_value(self.key)
    }
}

impl Document for JsonDocument {
    fn servers(&self) -> Map<String, Value> {
        match self.list().and_then(|list| list.to_serde_value()) {
            Some(Value::Object(servers)) => servers,
            _ => Map::new(),
        }
    }

    fn insert(&mut self, name: &str, entry: &Value) {
        let settings = self.root.object_value_or_set();
        let list = settings.object_value_or_set(self.key);
        list.append(name, input(entry));
    }

    fn remove(&mut self, name: &str) {
        let members = self.list().map(|list| list.properties());
        // Of two with one name, the last is the one that counts.
        let mut members = members.into_iter().flatten();
        if let Some(member) = members.rfind(|member| name_of(member) == name) {
            member.remove();
        }
    }
}

impl fmt::Display for JsonDocument {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.root.fmt(f)
    }
}

fn name_of(member: &CstObjectProp) -> String {
    let name = member.name().and_then(|name| name.decoded_value().ok());
    name.unwrap_or_default()
}

fn input(value: &Value) -> CstInputValue {
    match value {
        Value::Null => CstInputValue::Null,
        Value::Bool(flag) => CstInputValue::Bool(*flag),
        Value::Number(number) => CstInputValue::Number(number.to_string()),
        Value::String(text) => CstInputValue::String(text.clone()),
        Value::Array(items) => CstInputValue::Array(items.iter().map(input).collect()),
        Value::Object(members) => CstInputValue::Object(
            members
                .iter()
                .map(|(name, value)| (name.clone(), input(value)))
                .collect(),
        ),
    }
}
