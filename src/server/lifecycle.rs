//! Logging in, starting the servers, serving, and shutting down.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use futures_util::future::join_all;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::backend::Backend;
use super::gateway::Gateway;
use super::http::{Listener, Site, Tls};
use super::progress::Progress;
use crate::credentials::device::Status;

/// How long the last replies get to reach their clients.
const FAREWELL_WAIT: Duration = Duration::from_secs(1);
/// Enough for an optional server that is quick, or plainly broken, to be reported with the others.
const OPTIONAL_SERVER_WAIT: Duration = Duration::from_secs(1);

impl Listener {
    pub async fn serve(self, gateway: Arc<Gateway>, tls: Option<Tls>) {
        self.accept_for(gateway.site.clone(), tls).await;
    }
}

impl Gateway {
    /// For `--login`: logs each server's first key in, one server at a time.
    pub async fn log_in(self: &Arc<Self>, report: impl Fn(Progress)) -> Result<()> {
        for (name, backend) in &self.site.pipeline.backends {
            let Some(gate) = &backend.login else {
                continue;
            };
            let identity = &self.site.keys.first_caller_of(name).identity;
            let login = gate.followed(&backend.upstream.shared(identity), identity);
            let mut status = login.begin(Duration::MAX).await;
            if let Status::Waiting(prompt) = &status {
                report(Progress::Code {
                    server: name.clone(),
                    url: prompt.url.to_string(),
                    code: prompt.code.clone(),
                });
                status = login.verify(Duration::MAX).await;
            }
            match status {
                Status::LoggedIn(user) => report(Progress::LoggedIn {
                    server: name.clone(),
                    user,
                }),
                Status::Failed(reason) => bail!("server `{name}`: the login failed: {reason}"),
                _ => bail!("server `{name}`: the login did not finish"),
            }
        }
        Ok(())
    }

    /// Tries every server. An optional one that takes long goes on in the background.
    pub async fn start(&self, report: impl Fn(Progress)) {
        let (reporter, mut reported) = mpsc::unbounded_channel();
        let starts = self.site.pipeline.backends.values().map(async |backend| {
            let mut task = self.spawn_start(backend, reporter.clone());
            match (backend.config.required, backend.config.start_waits_for) {
                (true, None) => _ = (&mut task).await,
                (true, Some(wait)) => _ = timeout(wait, &mut task).await,
                (false, _) => _ = timeout(OPTIONAL_SERVER_WAIT, &mut task).await,
            }
            (backend.name.clone(), task)
        });
        let servers = async {
            if !self.sequential_launch {
                return join_all(starts).await;
            }
            let mut tasks = Vec::new();
            for start in starts {
                tasks.push(start.await);
            }
            tasks
        };
        let mut all =
            std::pin::pin!(async { tokio::join!(servers, self.site.pipeline.guards.start()).0 });
        let tasks = loop {
            tokio::select! {
                Some(progress) = reported.recv() => report(progress),
                tasks = &mut all => break tasks,
            }
        };
        while let Ok(progress) = reported.try_recv() {
            report(progress);
        }
        for (server, task) in tasks {
            if !task.is_finished() {
                log::info!("server `{server}` goes on starting");
                report(Progress::StillStarting { server });
            }
        }
        self.site.pipeline.audit.write_tools();
        self.site.pipeline.audit.written().await;
    }

    fn spawn_start(
        &self,
        backend: &Arc<Backend>,
        reporter: mpsc::UnboundedSender<Progress>,
    ) -> JoinHandle<Option<()>> {
        let identity = self
            .site
            .keys
            .first_caller_of(&backend.name)
            .identity
            .clone();
        let (backend, audit) = (backend.clone(), self.site.pipeline.audit.clone());
        let closing = self.site.mcp.closing.clone();
        tokio::spawn(closing.run_until_cancelled_owned(async move {
            let report = |progress| _ = reporter.send(progress);
            backend.start(&identity, &audit, &report).await;
            // The list was written without this server.
            if reporter.is_closed() {
                audit.write_tools();
            }
        }))
    }

    pub async fn close_requested(&self) {
        self.site.mcp.closing.cancelled().await;
    }

    pub async fn shut_down(&self) {
        let Site {
            mcp,
            pipeline,
            connections,
            closed,
            ..
        } = &*self.site;
        let patience = self.shutdown_timeout;
        mcp.closing.cancel();
        if timeout(patience, mcp.capacity.drain()).await.is_err() {
            log::warn!("calls still running after {patience:?} are ended");
        }
        let backends = pipeline.backends.values();
        let ended = join_all(backends.map(|backend| backend.upstream.close())).await;
        mcp.sessions.clear();
        pipeline.audit.close().await;
        let _ = closed.set(ended.into_iter().filter(|was_running| *was_running).count());
        connections.close();
        let _ = timeout(FAREWELL_WAIT, connections.wait()).await;
    }
}
