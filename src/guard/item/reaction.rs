//! Reactions, from GraphQL or from REST.

use serde_json::Value;

use super::{Author, first_text};

#[derive(Clone)]
pub struct Reaction {
    /// GraphQL's name for it, in lower case.
    pub content: String,
    pub by: Author,
}

impl Reaction {
    /// Those of `reactions` that are not older than the last change to `item`.
    pub fn standing(item: &Value, reactions: &Value) -> Option<Vec<Self>> {
        // GitHub writes every time in one form, so their texts are in order.
        let changed_at = first_text(item, &["/lastEditedAt", "/updatedAt", "/updated_at"]);
        let read = |reaction: &Value| {
            let made_at = first_text(reaction, &["/createdAt", "/created_at"]);
            made_at
                .is_none_or(|made_at| Some(made_at) >= changed_at)
                .then_some(())?;
            let content = match reaction["content"].as_str()? {
                "+1" => "thumbs_up".into(),
                "-1" => "thumbs_down".into(),
                name => name.to_lowercase(),
            };
            let by = Author::read(&reaction["user"])?;
            Some(Self { content, by })
        };
        Some(reactions.as_array()?.iter().filter_map(read).collect())
    }
}
