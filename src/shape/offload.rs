//! Puts a reference to a file in the place of a large result.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use super::store::Store;
use super::{outline, text_item};
use crate::config::PayloadSettings;
use crate::rpc::{Json, Object};
use crate::upstream::Identity;

const DEFAULT_THRESHOLD: usize = 512 * 1024;
const PREVIEW_BYTES: usize = 500;
const INSTRUCTIONS: &str = "This result was too large to return. All of it is saved as JSON in the \
    file at payloadPath; read that file, or query it with a tool such as jq. payloadSchema outlines \
    its structure, and payloadPreview is only its beginning.";

/// What [`Offload::replace`] puts in `structuredContent`.
pub const REFERENCE_SCHEMA: Json = Json::literal(
    r#"{"type":"object","description":"A result too large to return, saved at payloadPath.","properties":{"payloadPath":{"type":"string"},"originalSize":{"type":"integer"}},"required":["agentInstructions","payloadPath","payloadPreview","payloadSchema","originalSize"]}"#,
);

pub struct Offload {
    threshold: usize,
    store: Store,
    /// The directory as clients know it.
    shown_dir: PathBuf,
}

impl Offload {
    pub fn new(settings: &PayloadSettings) -> Result<Option<Self>> {
        let Some(dir) = &settings.payload_dir else {
            return Ok(None);
        };
        ensure!(
            dir.is_absolute(),
            "the payload directory must be an absolute path, not {}",
            dir.display()
        );
        let prefix = settings.payload_path_prefix.as_ref();
        Ok(Some(Self {
            threshold: settings.payload_size_threshold.unwrap_or(DEFAULT_THRESHOLD),
            store: Store::new(dir),
            shown_dir: prefix.map_or_else(|| dir.clone(), PathBuf::from),
        }))
    }

    pub fn takes(&self, result: &Json) -> bool {
        result.text().len() > self.threshold
    }

    pub async fn replace(self: &Arc<Self>, caller: &Identity, result: &Json) -> Result<Json> {
        let (offload, caller, result) = (self.clone(), caller.clone(), result.clone());
        tokio::task::spawn_blocking(move || offload.save(&caller, &result)).await?
    }

    fn save(&self, caller: &str, result: &Json) -> Result<Json> {
        let (text, members) = (result.text(), result.object().unwrap_or_default());
        let saved = self.store.save(caller, text.as_bytes());
        let path = self
            .shown_dir
            .join(saved.context("cannot write in the payload directory")?);
        let preview = match text.floor_char_boundary(PREVIEW_BYTES) {
            end if end < text.len() => format!("{}...", &text[..end]),
            _ => text.to_owned(),
        };
        let reference: Json = Object::new()
            .with("agentInstructions", INSTRUCTIONS)
            .with("payloadPath", &*path.to_string_lossy())
            .with("payloadPreview", &*preview)
            .with("payloadSchema", outline::of(result))
            .with("originalSize", text.len() as u64)
            .into();

        let mut reply = Object::new().with("content", Json::list([text_item(reference.text())]));
        if members.get("structuredContent").is_some() {
            reply.set("structuredContent", reference);
        }
        for kept in ["resultType", "isError", "_meta"] {
            if let Some(value) = members.get(kept) {
                reply.set(kept, value.clone());
            }
        }
        Ok(reply.into())
    }
}
