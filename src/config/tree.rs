//! A parsed config that remembers where each part was written.

use indexmap::IndexMap;
use serde_json::Value;

/// Bytes of the decoded text.
pub type Span = std::ops::Range<usize>;

#[derive(Clone)]
pub struct Node {
    pub span: Span,
    pub kind: Kind,
}

#[derive(Clone)]
pub enum Kind {
    Scalar(Value),
    /// A string in which variables were replaced.
    Expanded(String),
    List(Vec<Node>),
    /// In the order written. Keys are unique once [`super::normalize`] has run.
    Map(Vec<Entry>),
}

#[derive(Clone)]
pub struct Entry {
    /// With variables expanded, and in its canonical spelling.
    pub key: String,
    pub written: String,
    pub key_span: Span,
    pub value: Node,
}

impl Entry {
    pub fn new(key: String, key_span: Span, value: Node) -> Self {
        Self {
            written: key.clone(),
            key,
            key_span,
            value,
        }
    }
}

impl Node {
    pub fn entries_mut(&mut self) -> &mut [Entry] {
        match &mut self.kind {
            Kind::Map(entries) => entries,
            _ => &mut [],
        }
    }

    pub fn items_mut(&mut self) -> &mut [Node] {
        match &mut self.kind {
            Kind::List(items) => items,
            _ => &mut [],
        }
    }

    pub fn get_mut(&mut self, key: &str) -> Option<&mut Node> {
        self.entries_mut()
            .iter_mut()
            .find(|entry| entry.key == key)
            .map(|entry| &mut entry.value)
    }

    pub fn to_value(&self) -> Value {
        match &self.kind {
            Kind::Scalar(value) => value.clone(),
            Kind::Expanded(text) => text.as_str().into(),
            Kind::List(items) => items.iter().map(Self::to_value).collect(),
            Kind::Map(entries) => entries
                .iter()
                .map(|entry| (entry.key.clone(), entry.value.to_value()))
                .collect(),
        }
    }
}

/// Finds entries by key in constant time, indexing each map when it is first searched.
#[derive(Default)]
pub struct Lookup<'a>(IndexMap<*const Entry, IndexMap<&'a str, &'a Entry>>);

impl<'a> Lookup<'a> {
    pub fn find(&mut self, entries: &'a [Entry], key: &str) -> Option<&'a Entry> {
        let index = || {
            entries
                .iter()
                .map(|entry| (entry.key.as_str(), entry))
                .collect()
        };
        self.0
            .entry(entries.as_ptr())
            .or_insert_with(index)
            .get(key)
            .copied()
    }
}

/// The members of `value`, or none when it is not an object.
pub fn members(value: &Value) -> impl Iterator<Item = (&str, &Value)> {
    value
        .as_object()
        .into_iter()
        .flatten()
        .map(|(key, value)| (key.as_str(), value))
}

/// The items of `value` with their indexes as path segments, or none when it is not a list.
pub fn items(value: &Value) -> impl Iterator<Item = (String, &Value)> {
    let items = value.as_array().into_iter().flatten();
    items
        .enumerate()
        .map(|(index, item)| (index.to_string(), item))
}
