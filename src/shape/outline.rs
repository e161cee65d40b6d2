//! A value's structure, without its data.

use crate::rpc::{Json, Object};

const MAX_DEPTH: usize = 12;
/// An object that is keyed by its data would otherwise have an outline as large as itself.
const MAX_KEY_BYTES: usize = 4096;
/// Counted for each key beyond its own length, for its punctuation and its type.
const BYTES_PER_MEMBER: usize = 12;

/// Objects keep their keys, an array its first item, and a scalar becomes the name of its type.
pub fn of(value: &Json) -> Json {
    outline(value, MAX_DEPTH, &mut { MAX_KEY_BYTES })
}

fn outline(value: &Json, depth: usize, budget: &mut usize) -> Json {
    match value.text().bytes().next() {
        Some(b'{') if depth == 0 => "object".into(),
        Some(b'[') if depth == 0 => "array".into(),
        Some(b'{') => {
            let mut members = Object::new();
            for (key, member) in value.object().unwrap_or_default().iter() {
                let Some(left) = budget.checked_sub(key.len() + BYTES_PER_MEMBER) else {
                    members.set("...", "more keys");
                    break;
                };
                *budget = left;
                members.set(&key, outline(member, depth - 1, budget));
            }
            members.into()
        }
        Some(b'[') => {
            let items = value.items().unwrap_or_default();
            Json::list(items.first().map(|item| outline(item, depth - 1, budget)))
        }
        Some(b'"') => "string".into(),
        Some(b't' | b'f') => "boolean".into(),
        Some(b'n') => "null".into(),
        _ => "number".into(),
    }
}
