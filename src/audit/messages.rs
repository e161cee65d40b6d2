//! `rpc-messages.jsonl`, in the shape that gh-aw reads.

use std::borrow::Cow;
use std::fmt::Write;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;
use tokio::sync::SetOnce;

use super::file::LogFile;
use super::spool::CALL_RECORDS;
use crate::rpc::{Json, Object};
use crate::secret::redact;

const REQUEST: &str = r#""event":"rpc_request","_schema":"rpc-message/v2","direction":"OUT""#;
const RESPONSE: &str = r#""event":"rpc_response","_schema":"rpc-message/v2","direction":"IN""#;
const PAYLOAD_UP_TO_ID: &str = r#""payload":{"jsonrpc":"2.0","id":"#;

/// Larger `params`, results and errors are logged as a preview.
const MAX_VALUE_BYTES: usize = 16 * 1024;
const PREVIEW_BYTES: usize = 1024;
/// A request's line waits this long for its answer's, so that a quick call costs one write.
const REQUEST_DELAY: Duration = Duration::from_millis(10);
const BUFFER_BYTES: usize = 32 * 1024;

pub(super) struct Messages {
    file: Arc<LogFile>,
    unwritten: Mutex<Unwritten>,
}

#[derive(Default)]
struct Unwritten {
    lines: String,
    flush_is_due: bool,
    /// Set once the lines are on the disk. `None` while no call waits for that.
    awaited: Option<Arc<SetOnce<()>>>,
    clock: Clock,
}

/// The time as text, which is written anew only when it has changed.
#[derive(Default)]
struct Clock {
    milliseconds: u128,
    text: String,
}

impl Clock {
    fn now(&mut self) -> &str {
        let now = SystemTime::now();
        let milliseconds = now
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_millis();
        if std::mem::replace(&mut self.milliseconds, milliseconds) != milliseconds {
            self.text = humantime::format_rfc3339_millis(now).to_string();
        }
        &self.text
    }
}

impl Unwritten {
    /// `kind` and `rest` are JSON. Names of servers and callers need no escaping.
    fn push_line(&mut self, kind: &str, server: &str, caller: Option<&str>, rest: &[&str]) {
        let now = self.clock.now();
        self.lines.extend([
            r#"{"timestamp":""#,
            now,
            "\",",
            kind,
            r#","server_id":""#,
            server,
            "\",",
        ]);
        if let Some(caller) = caller {
            self.lines.extend([r#""caller":""#, caller, "\","]);
        }
        self.lines.extend(rest.iter().copied());
        self.lines.push_str("}\n");
    }
}

/// An item that a guard kept from an agent. None of it may be the item's own text.
#[derive(Default)]
pub struct Filtered<'item> {
    pub server: &'item str,
    pub tool: &'item str,
    pub description: &'item str,
    pub reason: &'item str,
    pub secrecy_tags: Vec<String>,
    pub integrity_tags: Vec<String>,
    /// Any of `author_login`, `author_association`, `html_url`, `number` and `sha`.
    pub facts: Vec<(&'static str, String)>,
}

impl Messages {
    pub fn new(file: LogFile) -> Arc<Self> {
        Arc::new(Self {
            file: Arc::new(file),
            unwritten: Mutex::default(),
        })
    }

    pub fn request(
        self: &Arc<Self>,
        server: &str,
        caller: Option<&str>,
        id: u64,
        method: &str,
        params: &Json,
    ) {
        let (params, mut digits) = (loggable(params, "name"), itoa::Buffer::new());
        let method: Cow<'_, str> = match method {
            "tools/call" => r#""method":"tools/call","#.into(),
            other => format!(r#""method":{},"#, loggable(&other.into(), "")).into(),
        };
        let rest = [
            &method,
            PAYLOAD_UP_TO_ID,
            digits.format(id),
            ",",
            &method,
            r#""params":"#,
            &params,
            "}",
        ];
        let mut unwritten = self.unwritten.lock();
        unwritten.push_line(REQUEST, server, caller, &rest);
        if !std::mem::replace(&mut unwritten.flush_is_due, true) {
            let messages = self.clone();
            tokio::spawn(async move {
                tokio::time::sleep(REQUEST_DELAY).await;
                let mut unwritten = messages.unwritten.lock();
                unwritten.flush_is_due = false;
                messages.flush(&mut unwritten);
            });
        }
    }

    /// It is written by [`Self::written`] or [`Self::flush_now`].
    pub fn response(&self, server: &str, caller: Option<&str>, id: u64, body: &Result<Json, Json>) {
        let (key, value) = match body {
            Ok(result) => (r#","result":"#, loggable(result, "isError")),
            Err(error) => (r#","error":"#, loggable(error, "code")),
        };
        let mut digits = itoa::Buffer::new();
        let rest = [PAYLOAD_UP_TO_ID, digits.format(id), key, &value, "}"];
        self.unwritten
            .lock()
            .push_line(RESPONSE, server, caller, &rest);
    }

    /// Waits for the lines so far, unless the disk is slow. Calls that end together share one write,
    /// since its task runs after all that are ready now.
    pub async fn written(self: &Arc<Self>) {
        let begin = || {
            let messages = self.clone();
            tokio::spawn(async move {
                let awaited = messages.unwritten.lock().awaited.take();
                messages.flush_now();
                CALL_RECORDS.written().await;
                awaited.map(|awaited| awaited.set(()))
            });
            Arc::default()
        };
        let awaited = self
            .unwritten
            .lock()
            .awaited
            .get_or_insert_with(begin)
            .clone();
        awaited.wait().await;
    }

    /// Written with the call's response.
    pub fn filtered(&self, item: Filtered<'_>) {
        let tags = |tags: &[String]| tags.iter().map(|tag| shown(tag)).collect::<Vec<_>>();
        let mut record = serde_json::json!({
            "timestamp": self.unwritten.lock().clock.now(),
            "event": "difc_filtered",
            // The footer of gh-aw's comments looks only at this.
            "type": "DIFC_FILTERED",
            "_schema": "difc-filtered/v2",
            "server_id": item.server,
            "tool_name": shown(item.tool),
            "description": shown(item.description),
            "reason": shown(item.reason),
            "secrecy_tags": tags(&item.secrecy_tags),
            "integrity_tags": tags(&item.integrity_tags),
        });
        for (name, value) in item.facts {
            record[name] = shown(&value).into();
        }
        let _ = writeln!(self.unwritten.lock().lines, "{record}");
    }

    pub fn unknown_route(&self, path: &str) {
        let record = serde_json::json!({
            "timestamp": self.unwritten.lock().clock.now(),
            "event": "unrecognized_endpoint_passthrough",
            "_schema": "difc-event/v1",
            "method": "GET",
            "path": shown(path),
        });
        let _ = writeln!(self.unwritten.lock().lines, "{record}");
    }

    pub fn flush_now(&self) {
        self.flush(&mut self.unwritten.lock());
    }

    fn flush(&self, unwritten: &mut Unwritten) {
        if !unwritten.lines.is_empty() {
            let (file, lines) = (self.file.clone(), unwritten.lines.clone());
            unwritten.lines.clear();
            unwritten.lines.shrink_to(BUFFER_BYTES);
            CALL_RECORDS.push(lines, move |lines| file.append(lines.as_bytes()));
        }
    }
}

fn shown(text: &str) -> String {
    redact(text).chars().take(PREVIEW_BYTES).collect()
}

/// `value` redacted and on one line. A preview still has the member `kept`, which gh-aw reads.
fn loggable<'json>(value: &'json Json, kept: &str) -> Cow<'json, str> {
    let text = value.text();
    let redacted = redact(&text[..text.floor_char_boundary(MAX_VALUE_BYTES)]);
    let is_intact = || matches!(redacted, Cow::Borrowed(_)) || Json::new(&*redacted).is_ok();
    if text.len() <= MAX_VALUE_BYTES && is_intact() {
        return match memchr::memchr2(b'\n', b'\r', redacted.as_bytes()) {
            Some(_) => redacted.replace(['\n', '\r'], "").into(),
            None => redacted,
        };
    }
    let mut preview = Object::new();
    let is_harmless = |member: &Json| {
        member.text().len() <= PREVIEW_BYTES && redact(member.text()) == member.text()
    };
    if let Some(member) = value.get(kept).filter(is_harmless) {
        preview.set(kept, member);
    }
    // What was read may end in half a secret, which redaction may have moved near the start.
    let margin = if text.len() > MAX_VALUE_BYTES {
        MAX_VALUE_BYTES / 2
    } else {
        0
    };
    let shown = PREVIEW_BYTES.min(redacted.len().saturating_sub(margin));
    let start = &redacted[..redacted.floor_char_boundary(shown)];
    // gh-aw reads why a call failed from `message` or `content`.
    match kept {
        "code" => preview.set("message", start),
        "isError" if preview.get(kept).is_some_and(Json::is_true) => {
            let content = serde_json::json!([{ "type": "text", "text": start }]);
            preview.set("content", content);
        }
        _ => preview.set("truncated", start),
    }
    preview.set("originalSize", text.len() as u64);
    Json::from(preview).text().replace(['\n', '\r'], "").into()
}
