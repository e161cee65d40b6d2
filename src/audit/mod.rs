//! What the gateway writes down about its work.

pub mod console;
mod directory;
mod file;
pub mod markdown;
mod messages;
pub(crate) mod metrics;
mod of_proxy;
mod spans;
mod spool;
mod usage;
mod wording;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::Context;

use directory::Directory;
pub use directory::SUMMARY_FILE;
pub use messages::Filtered;
use metrics::Metrics;
use spans::Spans;

use crate::config::TracingSettings;
use crate::rpc::protocol::Era;
use crate::rpc::{Fault, FaultKind, Json, Object, Outcome, Request, Response};

pub struct Audit {
    directory: Option<Arc<Directory>>,
    spans: Option<Spans>,
    pub(crate) metrics: Metrics,
    /// Clients' own ids collide, and gh-aw pairs requests and responses by id.
    last_id: AtomicU64,
}

/// What is known of a call before it is made.
#[derive(Clone, Copy)]
pub struct Subject<'call> {
    pub server: &'call str,
    pub method: &'call str,
    pub tool: Option<&'call str>,
    pub era: Era,
    /// An enclave's arguments and results stay out of every log.
    pub is_confidential: bool,
}

/// A call in progress. If it is dropped unfinished, the call is recorded as abandoned.
pub struct Record<'call> {
    audit: &'call Audit,
    subject: Subject<'call>,
    caller: Option<&'call str>,
    id: u64,
    began: Option<Instant>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Ending {
    Answered,
    /// An error, or a result that says it is one.
    Failed,
    Denied,
}

struct Finished<'call> {
    caller: Option<&'call str>,
    server: &'call str,
    method: &'call str,
    tool: Option<&'call str>,
    ending: Ending,
    http_status: http::StatusCode,
    took: Duration,
}

const WITHHELD: Json = Json::literal(r#"{"withheld":true}"#);

fn withheld_error(response: &Response) -> Json {
    serde_json::json!({ "code": response.error_code(), "message": "withheld" }).into()
}

impl Audit {
    pub fn new(log_dir: Option<&Path>, tracing: Option<&TracingSettings>) -> anyhow::Result<Self> {
        let audit = Self::sharing(log_dir, tracing)?;
        audit
            .directory
            .iter()
            .for_each(|directory| directory.begin_summary());
        Ok(audit)
    }

    /// Leaves the summary in `log_dir` as it is, since it may be another process's.
    pub(crate) fn sharing(
        log_dir: Option<&Path>,
        tracing: Option<&TracingSettings>,
    ) -> anyhow::Result<Self> {
        let open = |dir: &Path| {
            Directory::open(dir).with_context(|| format!("cannot write logs in {}", dir.display()))
        };
        Ok(Self {
            directory: log_dir.map(open).transpose()?,
            spans: Spans::new(tracing)?,
            metrics: Metrics::new()?,
            last_id: AtomicU64::new(0),
        })
    }

    /// `None` when nothing is being recorded.
    pub fn begin<'call>(
        &'call self,
        subject: Subject<'call>,
        request: &Request,
    ) -> Option<Record<'call>> {
        self.begin_by(None, subject, request)
    }

    /// The same, for a call by the caller of this identity.
    pub(crate) fn begin_by<'call>(
        &'call self,
        caller: Option<&'call str>,
        subject: Subject<'call>,
        request: &Request,
    ) -> Option<Record<'call>> {
        if self.directory.is_none() && self.spans.is_none() && subject.tool.is_none() {
            return None;
        }
        let id = self.last_id.fetch_add(1, Ordering::Relaxed) + 1;
        if let Some(directory) = &self.directory {
            let params = match (subject.is_confidential, subject.tool) {
                (false, _) => request.params.to_json(),
                (true, Some(tool)) => Object::new()
                    .with("name", tool)
                    .with("arguments", WITHHELD)
                    .into(),
                (true, None) => WITHHELD,
            };
            directory
                .messages
                .request(subject.server, caller, id, subject.method, &params);
        }
        Some(Record {
            audit: self,
            subject,
            caller,
            id,
            began: Some(Instant::now()),
        })
    }

    pub fn filtered(&self, item: Filtered<'_>) {
        if let Some(directory) = &self.directory {
            directory.messages.filtered(item);
        }
    }

    /// Keeps a server's tools for [`Self::write_tools`].
    pub fn note_tools<'tool>(
        &self,
        server: &str,
        tools: impl Iterator<Item = (&'tool str, &'tool Json)>,
    ) {
        if let Some(directory) = &self.directory {
            directory.note_tools(server, tools);
        }
    }

    pub fn write_tools(&self) {
        self.directory
            .iter()
            .for_each(|directory| directory.write_tools());
    }

    pub(crate) async fn finish(&self, record: Option<Record<'_>>, outcome: &Outcome) {
        if let Some(mut record) = record {
            record.note(outcome);
            self.written().await;
        }
    }

    /// Lets a client that has its answer find it in the log, unless the disk is slow.
    pub(crate) async fn written(&self) {
        if let Some(directory) = &self.directory {
            directory.messages.written().await;
        }
    }

    pub async fn close(&self) {
        self.directory
            .iter()
            .for_each(|directory| directory.write_summary());
        self.written().await;
        self.close_spans().await;
    }
}

impl Record<'_> {
    pub fn finish(&mut self, outcome: &Outcome) {
        self.note(outcome);
        if let Some(directory) = &self.audit.directory {
            directory.messages.flush_now();
        }
    }

    fn note(&mut self, outcome: &Outcome) {
        let Some(began) = self.began.take() else {
            return;
        };
        let Subject {
            server,
            method,
            tool,
            era,
            is_confidential,
        } = self.subject;
        let failure;
        let (response, ending) = match outcome {
            Ok(response) if response.body.is_err() || response.is_tool_error() => {
                (response, Ending::Failed)
            }
            Ok(response) => (response, Ending::Answered),
            Err(fault) => {
                failure = Response::failure(Json::NULL, fault);
                (
                    &failure,
                    if fault.kind == FaultKind::Denied {
                        Ending::Denied
                    } else {
                        Ending::Failed
                    },
                )
            }
        };
        let http_status = era.status_of(response);
        let finished = Finished {
            caller: self.caller,
            server,
            method,
            tool,
            ending,
            http_status,
            took: began.elapsed(),
        };
        self.audit.metrics.count(&finished);
        if let Some(directory) = &self.audit.directory {
            let withheld = || {
                response
                    .body
                    .as_ref()
                    .map(|_| WITHHELD)
                    .map_err(|_| withheld_error(response))
            };
            directory.messages.response(
                server,
                self.caller,
                self.id,
                is_confidential
                    .then(withheld)
                    .as_ref()
                    .unwrap_or(&response.body),
            );
            directory.count(&finished);
        }
        if let Some(spans) = &self.audit.spans {
            spans.record(&finished);
        }
    }
}

impl Drop for Record<'_> {
    fn drop(&mut self) {
        if self.began.is_some() {
            self.finish(&Err(Fault::new(
                FaultKind::Cancelled,
                "the client left before the answer",
            )));
        }
    }
}
