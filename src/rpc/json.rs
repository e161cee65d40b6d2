//! JSON kept as text, so that numbers, escapes and key order survive the gateway.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;

use bytestring::ByteString;
use serde::de::{Deserializer, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::census::Census;
use crate::secret::{Secret, Secrets};

/// Splitting an object takes several times the size of its smallest members.
pub(super) const MAX_MEMBERS: usize = 65_536;

/// The text of one valid JSON value. A clone or a member shares its buffer.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Json(ByteString);

impl Json {
    pub const NULL: Self = Self::literal("null");
    pub const EMPTY: Self = Self::literal("{}");

    pub const fn literal(text: &'static str) -> Self {
        Self(ByteString::from_static(text))
    }

    pub fn new(text: impl Into<ByteString>) -> serde_json::Result<Self> {
        let text = text.into();
        let value: &RawValue = serde_json::from_str(&text)?;
        Ok(Self(text.slice_ref(value.get())))
    }

    /// `range` must hold a value that the scanner has read.
    pub(super) fn part_of(text: &ByteString, range: Range<usize>) -> Self {
        Self(text.slice(range))
    }

    pub fn list(items: impl IntoIterator<Item = Json>) -> Self {
        let mut text = String::from("[");
        for item in items {
            if text.len() > 1 {
                text.push(',');
            }
            text.push_str(item.text());
        }
        text.push(']');
        Self(text.into())
    }

    pub fn text(&self) -> &str {
        &self.0
    }

    pub(super) fn bytes(&self) -> &bytes::Bytes {
        self.0.as_bytes()
    }

    /// A copy that does not keep the rest of its message alive.
    pub fn detached(&self) -> Self {
        Self(self.text().into())
    }

    /// A copy without `secret`, if it holds that. Under six bytes, it is too short to be looked for.
    pub fn redacted(&self, secret: &Secret) -> Option<Self> {
        let secrets = Secrets::default();
        secrets.add(secret.expose());
        self.without(&secrets)
    }

    /// A copy, if any of `secrets` is in it.
    pub(crate) fn without(&self, secrets: &Secrets) -> Option<Self> {
        Some(Self(secrets.without_in_json(self.text())?.into()))
    }

    pub fn decode<T: serde::de::DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_str(self.text()).ok()
    }

    pub fn string(&self) -> Option<Cow<'_, str>> {
        Self::string_in(self.text())
    }

    /// The same, for the text of a value.
    #[inline]
    pub(super) fn string_in(value: &str) -> Option<Cow<'_, str>> {
        let inner = value.strip_prefix('"')?.strip_suffix('"')?;
        if has_escape(inner) {
            return serde_json::from_str(value).ok().map(Cow::Owned);
        }
        Some(Cow::Borrowed(inner))
    }

    pub fn is_true(&self) -> bool {
        self.text() == "true"
    }

    pub fn is_object(&self) -> bool {
        self.text().starts_with('{')
    }

    pub fn object(&self) -> Option<Object> {
        Object::parse(self.0.clone())
    }

    pub fn get(&self, name: &str) -> Option<Json> {
        self.object()?.get(name).cloned()
    }

    pub fn items(&self) -> Option<Vec<Json>> {
        self.first_items(usize::MAX)
    }

    pub fn first_items(&self, count: usize) -> Option<Vec<Json>> {
        serde_json::Deserializer::from_str(self.text())
            .deserialize_seq(Items(&self.0, count))
            .ok()
    }
}

impl fmt::Debug for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text())
    }
}

impl From<serde_json::Value> for Json {
    fn from(value: serde_json::Value) -> Self {
        Self(value.to_string().into())
    }
}

impl From<&str> for Json {
    fn from(text: &str) -> Self {
        serde_json::Value::from(text).into()
    }
}

impl From<u64> for Json {
    fn from(number: u64) -> Self {
        Self(number.to_string().into())
    }
}

impl From<Object> for Json {
    fn from(object: Object) -> Self {
        if let Some(original) = object.original {
            return original;
        }
        let sizes = object
            .members
            .iter()
            .map(|(key, value)| key.0.len() + value.0.len() + 2);
        let mut text = String::with_capacity(sizes.sum::<usize>() + 2);
        text.push('{');
        for (key, value) in &object.members {
            if text.len() > 1 {
                text.push(',');
            }
            text.extend([key.text(), ":", value.text()]);
        }
        text.push('}');
        Self(text.into())
    }
}

/// An object split into its members, one level deep.
#[derive(Clone, Default, Debug, PartialEq)]
pub struct Object {
    pub(super) members: Vec<(Json, Json)>,
    /// The text as it arrived, until a member changes.
    pub(super) original: Option<Json>,
}

impl Object {
    pub fn new() -> Self {
        Self::default()
    }

    /// `None` unless `text` is a valid object of no more members than the limit.
    pub fn parse(text: ByteString) -> Option<Self> {
        let mut members = Vec::with_capacity(4);
        super::scan::members(&text, |key, value| {
            members.push((Json::part_of(&text, key), Json::part_of(&text, value)));
            (members.len() <= MAX_MEMBERS).then_some(())
        })?;
        Some(Self {
            members,
            original: Some(Json(text)),
        })
    }

    /// Stands for `params` that are not an object: it has no members and encodes as `value`.
    pub(super) fn opaque(value: Json) -> Self {
        Self {
            members: Vec::new(),
            original: Some(value),
        }
    }

    pub fn to_json(&self) -> Json {
        self.original.clone().unwrap_or_else(|| self.clone().into())
    }

    /// About the memory that it holds.
    pub(super) fn size(&self) -> usize {
        let parts = self
            .members
            .iter()
            .map(|(key, value)| key.0.len() + value.0.len());
        let text = self
            .original
            .as_ref()
            .map_or_else(|| parts.sum(), |whole| whole.0.len());
        text + size_of_val(&*self.members)
    }

    /// The last member of that name, which is the one that most parsers keep.
    #[inline]
    pub fn get(&self, name: &str) -> Option<&Json> {
        self.members
            .iter()
            .rfind(|(key, _)| is_named(key, name))
            .map(|(_, value)| value)
    }

    pub fn string(&self, name: &str) -> Option<Cow<'_, str>> {
        self.get(name)?.string()
    }

    pub fn object(&self, name: &str) -> Option<Object> {
        self.get(name)?.object()
    }

    pub fn iter(&self) -> impl Iterator<Item = (Cow<'_, str>, &Json)> {
        self.members
            .iter()
            .map(|(key, value)| (key.string().unwrap_or_default(), value))
    }

    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    pub fn set(&mut self, name: &str, value: impl Into<Json>) {
        let value = value.into();
        self.original = None;
        let mut found = false;
        for member in self
            .members
            .iter_mut()
            .filter(|(key, _)| is_named(key, name))
        {
            member.1 = value.clone();
            found = true;
        }
        if !found {
            self.members.push((name.into(), value));
        }
    }

    pub fn set_default(&mut self, name: &str, value: impl Into<Json>) {
        if self.get(name).is_none() {
            self.set(name, value);
        }
    }

    pub fn with(mut self, name: &str, value: impl Into<Json>) -> Self {
        self.set(name, value);
        self
    }

    pub(crate) fn only(&self, names: &[&str]) -> Self {
        let members = names
            .iter()
            .filter_map(|name| Some((name, self.get(name)?)));
        members.fold(Self::new(), |kept, (name, value)| {
            kept.with(name, value.clone())
        })
    }

    pub fn remove(&mut self, name: &str) -> Option<Json> {
        let removed = self
            .members
            .extract_if(.., |(key, _)| is_named(key, name))
            .last()?;
        self.original = None;
        Some(removed.1)
    }

    /// Changes the `_meta` member, which is left out when nothing remains in it.
    pub fn edit_meta<T>(&mut self, edit: impl FnOnce(&mut Object) -> T) -> T {
        let mut meta = self.object("_meta").unwrap_or_default();
        let answer = edit(&mut meta);
        if meta.original.is_none() {
            if meta.is_empty() {
                self.remove("_meta");
            } else {
                self.set("_meta", meta);
            }
        }
        answer
    }

    /// The first of `names` that is repeated or spelt in another case. Servers differ in which
    /// copy they read, so the gateway could judge one and the server act on another.
    pub fn ambiguous<'n>(&self, names: &[&'n str]) -> Option<&'n str> {
        let mut census = Census::default();
        self.iter()
            .for_each(|(key, _)| _ = census.count(&key, names));
        census.ambiguous
    }
}

#[inline]
fn is_named(key: &Json, name: &str) -> bool {
    let quoted = key.text().as_bytes();
    // An escape only makes a key longer.
    match quoted.len().checked_sub(name.len() + 2) {
        None => false,
        Some(0) => quoted[1..=name.len()] == *name.as_bytes() && !has_escape(name),
        Some(_) => has_escape(key.text()) && key.string().is_some_and(|key| key == name),
    }
}

#[inline]
fn has_escape(text: &str) -> bool {
    text.bytes().any(|byte| byte == b'\\')
}

struct Items<'text>(&'text ByteString, usize);

impl<'text> Visitor<'text> for Items<'text> {
    type Value = Vec<Json>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array")
    }

    fn visit_seq<A: SeqAccess<'text>>(self, mut array: A) -> Result<Self::Value, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = array.next_element::<&RawValue>()? {
            if items.len() < self.1 {
                items.push(Json(self.0.slice_ref(item.get())));
            }
        }
        Ok(items)
    }
}
