//! One task owns each child: it feeds it, reads it, and makes sure that nothing of it is left.

use std::process::{ExitStatus, Stdio};
use std::sync::Arc;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group};
use tempfile::NamedTempFile;
use tokio::process::{Child, ChildStdout};
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use super::command::{self, Prepared};
use super::line_reader::LineReader;
use super::outbox::Outbox;
use super::stderr::Stderr;
use crate::config::StdioConfig;
use crate::rpc::Fault;
use crate::rpc::lines::Line;
use crate::upstream::Identity;
use crate::upstream::container::Container;
use crate::upstream::router::Router;
use crate::upstream::wire::Wire;

const BUFFER_BYTES: usize = 64 * 1024;
/// Together under the ten seconds that gh-aw waits for the gateway to exit.
const EOF_GRACE: Duration = Duration::from_millis(500);
const TERM_GRACE: Duration = Duration::from_secs(3);
/// How long a dead child's pipes may stay open, held by something that it started.
const LAST_OUTPUT_WAIT: Duration = Duration::from_millis(500);

/// A child that has yet to be greeted.
pub(in crate::upstream) struct Starting {
    pub wire: Arc<Wire>,
    pub outbox: Arc<Outbox>,
    stderr: Stderr,
    _env_file: Option<NamedTempFile>,
}

impl Starting {
    pub fn with_stderr(&self, reason: String) -> String {
        self.stderr.appended_to(reason)
    }
}

pub(in crate::upstream) fn spawn(
    config: &StdioConfig,
    router: &Arc<Router>,
    identity: &Identity,
) -> Result<Starting, Fault> {
    let Prepared {
        command,
        container,
        env_file,
    } = command::prepare(config).map_err(|error| Fault::unavailable(format!("{error:#}")))?;
    let program = command.get_program().to_string_lossy().into_owned();
    let mut command = tokio::process::Command::from(command);
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    // A group of its own lets a signal reach whatever a wrapper such as `npx` starts.
    let child = command.process_group(0).kill_on_drop(true).spawn();
    let child = child.map_err(|error| {
        let advice = match error.kind() {
            std::io::ErrorKind::NotFound => "; install it first, or put it on PATH",
            _ => "",
        };
        Fault::unavailable(format!("cannot run `{program}`: {error}{advice}"))
    })?;

    let upstream = &router.upstream;
    let outbox = Arc::<Outbox>::default();
    let wire = Wire::new(outbox.clone(), upstream);
    let stderr = Stderr::new(upstream.name.clone(), upstream.enclaves.contains(identity));
    let group = child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
    let process = ServerProcess {
        child,
        group,
        container,
        identity: identity.clone(),
        router: router.clone(),
        wire: wire.clone(),
        stderr: stderr.clone(),
    };
    upstream.cleanup.spawn(process.own(outbox.clone()));
    Ok(Starting {
        wire,
        outbox,
        stderr,
        _env_file: env_file,
    })
}

struct ServerProcess {
    child: Child,
    group: Option<Pid>,
    container: Option<Container>,
    identity: Identity,
    router: Arc<Router>,
    wire: Arc<Wire>,
    stderr: Stderr,
}

impl ServerProcess {
    async fn own(mut self, outbox: Arc<Outbox>) {
        let child = &mut self.child;
        let (Some(stdin), Some(stdout), Some(stderr)) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            return self
                .wire
                .fail(Fault::unavailable("its streams could not be opened"));
        };
        let task = AbortOnDropHandle::new;
        let written = outbox.clone();
        let writer = task(tokio::spawn(async move { written.write_to(stdin).await }));
        let logger = task(tokio::spawn(self.stderr.clone().read(stderr)));
        let mut reader = task(tokio::spawn(read(
            stdout,
            self.router.clone(),
            self.wire.clone(),
            self.stderr.clone(),
        )));
        let was_released = tokio::select! {
            biased;
            () = self.router.until_released(&self.wire) => true,
            _ = self.child.wait() => false,
            _ = &mut reader => false,
        };
        outbox.close();
        drop(writer);
        let status = self.end().await;
        if !reader.is_finished() {
            let _ = timeout(LAST_OUTPUT_WAIT, reader).await;
        }
        let _ = timeout(LAST_OUTPUT_WAIT, logger).await;
        let status = status.map_or_else(|error| error.to_string(), |status| status.to_string());
        let fault = Fault::unavailable(self.stderr.appended_to(format!("it exited ({status})")));
        if !was_released {
            self.router.upstream.note_exit(&self.identity, &fault);
        }
        self.wire.fail(fault);
        if let Some(container) = self.container.take() {
            container.remove().await;
        }
    }

    /// Closed stdin, then SIGTERM, then SIGKILL: each only if the last was not enough.
    async fn end(&mut self) -> std::io::Result<ExitStatus> {
        if timeout(EOF_GRACE, self.child.wait()).await.is_err() {
            self.signal(Signal::TERM);
            if timeout(TERM_GRACE, self.child.wait()).await.is_err() {
                log::warn!(
                    "server `{}` ignored SIGTERM and is killed",
                    self.router.upstream.name
                );
            }
        }
        self.signal(Signal::KILL);
        self.child.wait().await
    }

    fn signal(&self, signal: Signal) {
        if let Some(group) = self.group {
            let _ = kill_process_group(group, signal);
        }
    }
}

async fn read(stdout: ChildStdout, router: Arc<Router>, wire: Arc<Wire>, stderr: Stderr) {
    let limit = router.upstream.max_message_bytes;
    let mut lines = LineReader::new(stdout, BUFFER_BYTES, limit);
    while let Some(line) = lines.next().await {
        match line {
            Line::Whole(line) => {
                if !router.receive_bytes(&wire, line.clone()).await {
                    stderr.record_stray(&line);
                }
            }
            Line::TooLong(outline) => {
                router.lose(&wire, outline, Fault::too_large("its message", limit));
            }
        }
    }
}
