//! What a client expects of a reply, whatever is withheld from it.

use std::collections::HashSet;

use serde_json::Value;

#[derive(Default)]
pub struct Contract {
    /// The members of each item that the agent asked for. Empty is all.
    pub fields: Vec<String>,
    /// The members of a wrapper that count its items, if those are not to count the withheld ones.
    pub counts: Vec<String>,
    /// What takes the place of data that has no rule, for a client that is told of each.
    pub unruled_mark: Option<Value>,
    /// Text that is nobody's item: the call's own arguments, and the values that the schema lists.
    known_text: HashSet<String>,
    schema: Option<Members>,
}

/// What an output schema says of members, by name alone, wherever they are.
#[derive(Default)]
struct Members {
    required: HashSet<String>,
    nullable: HashSet<String>,
}

fn strings(list: &Value) -> impl Iterator<Item = String> {
    let list = list.as_array().into_iter().flatten();
    list.filter_map(|text| text.as_str().map(Into::into))
}

fn admits_null(schema: &Value) -> bool {
    let mut choices = ["anyOf", "oneOf"]
        .into_iter()
        .filter_map(|key| schema[key].as_array())
        .flatten();
    schema["type"] == "null"
        || strings(&schema["type"]).any(|name| name == "null")
        || choices.any(admits_null)
}

impl Contract {
    pub fn new(arguments: impl IntoIterator<Item = String>, fields: Vec<String>) -> Self {
        Self {
            fields,
            known_text: arguments.into_iter().collect(),
            ..Self::default()
        }
    }

    /// Takes in a tool's output schema.
    pub fn require(&mut self, schema: &Value) {
        let members = self.schema.get_or_insert_default();
        members.required.extend(strings(&schema["required"]));
        let properties = schema["properties"].as_object().into_iter().flatten();
        let nullable = properties.filter(|(_, schema)| admits_null(schema));
        members
            .nullable
            .extend(nullable.map(|(name, _)| name.clone()));
        self.known_text.extend(strings(&schema["enum"]));
        self.known_text
            .extend(schema["const"].as_str().map(Into::into));
        let elements = schema.as_array().into_iter().flatten();
        let values = schema.as_object().into_iter().flat_map(|all| all.values());
        elements.chain(values).for_each(|inner| self.require(inner));
    }

    pub(super) fn is_known_text(&self, text: &str) -> bool {
        text.is_empty() || self.known_text.contains(text)
    }

    pub(super) fn keep_asked_fields(&self, item: &mut Value) {
        if let Some(members) = item.as_object_mut().filter(|_| !self.fields.is_empty()) {
            members.retain(|name, _| self.fields.contains(name));
        }
    }

    pub(super) fn lower_counts(&self, by: usize, wrapper: &mut Value) {
        for name in &self.counts {
            if let Some(count) = wrapper.get_mut(name)
                && let Some(stated) = count.as_u64()
            {
                *count = stated.saturating_sub(by as u64).into();
            }
        }
    }

    /// Empties a member that has to stay. Says whether it stays.
    pub(super) fn withhold_text(&self, name: &str, member: &mut Value) -> bool {
        self.blank(member);
        self.schema
            .iter()
            .any(|members| members.required.contains(name))
    }

    /// The same for a member that is an item, which becomes null wherever it may.
    pub(super) fn withhold_item(&self, name: &str, member: &mut Value) -> bool {
        if self
            .schema
            .iter()
            .any(|members| !members.nullable.contains(name))
        {
            return self.withhold_text(name, member);
        }
        *member = Value::Null;
        true
    }

    pub(super) fn blank(&self, value: &mut Value) {
        match value {
            Value::String(text) if !self.is_known_text(text) => text.clear(),
            Value::Number(number) => *number = 0.into(),
            Value::Bool(flag) => *flag = false,
            Value::Array(elements) => elements.clear(),
            Value::Object(members) => {
                members.retain(|name, member| self.withhold_text(name, member))
            }
            Value::String(_) | Value::Null => {}
        }
    }
}
