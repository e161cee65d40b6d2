//! What the `proxy` command writes down. It shares its directory with a gateway.

use std::time::Duration;

use http::StatusCode;

use super::{Audit, Ending, Finished, markdown};

impl Audit {
    /// For a request that is relayed although the guard has no rule for it.
    pub(crate) fn unknown_route(&self, path: &str) {
        log::warn!(
            "[UNRECOGNIZED-ENDPOINT] GET {path} is relayed, since the policy allows any data there"
        );
        if let Some(directory) = &self.directory {
            directory.messages.unknown_route(path);
            let path = markdown::cell(path);
            directory.append_to_summary(format!("\n[UNRECOGNIZED-ENDPOINT] The proxy relayed GET {path}, for which it has no rule.\n"));
        }
    }

    /// Ends a request. `name` is the tool that it was judged as.
    pub(crate) async fn relayed(
        &self,
        method: &str,
        name: &str,
        status: StatusCode,
        took: Duration,
    ) {
        if let Some(spans) = &self.spans {
            spans.record(&Finished {
                caller: None,
                server: "proxy",
                method,
                tool: Some(name),
                ending: match status.as_u16() {
                    403 => Ending::Denied,
                    400.. => Ending::Failed,
                    _ => Ending::Answered,
                },
                http_status: status,
                took,
            });
        }
        self.written().await;
    }

    pub(crate) async fn close_spans(&self) {
        if let Some(spans) = &self.spans {
            spans.close().await;
        }
    }
}
