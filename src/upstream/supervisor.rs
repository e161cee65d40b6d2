//! A configured server: starting it, watching it, handing out links to it and ending it.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::backoff::{BACKOFF, pause_after};
use super::state::{Dialect, Reach, UpstreamState};
use super::{
    Call, Catalog, Client, CredentialSource, Health, Identity, Link, container, greeting, pull,
};
use crate::config::{GatewayConfig, ServerConfig};
use crate::rpc::protocol::Era;
use crate::rpc::{Fault, Object, Request};

pub struct Upstream {
    state: Arc<UpstreamState>,
    shared: Arc<Links>,
}

type Links = Mutex<HashMap<Identity, Arc<Link>>>;

pub enum Phase<'text> {
    Pulling(&'text str),
    Starting,
    /// The server is not ready yet, and gets up to `patience`.
    Waiting {
        reason: &'text str,
        patience: Duration,
    },
}

impl Upstream {
    pub fn new(
        name: &str,
        server: &ServerConfig,
        gateway: &GatewayConfig,
        credentials: CredentialSource,
    ) -> anyhow::Result<Self> {
        let state = Arc::new(UpstreamState::new(name, server, gateway, credentials)?);
        Ok(Self {
            state,
            shared: Arc::default(),
        })
    }

    pub fn health(&self) -> Health {
        self.state.health.borrow().clone()
    }

    /// The server's own, or else the gateway's.
    pub(crate) fn startup_timeout(&self) -> Duration {
        self.state.startup_timeout
    }

    pub fn is_running(&self) -> bool {
        matches!(*self.state.health.borrow(), Health::Running { .. })
    }

    /// The link that all of one caller's clients share.
    pub fn shared(&self, identity: &Identity) -> Arc<Link> {
        let mut shared = self.shared.lock();
        if let Some(link) = shared.get(identity) {
            return link.clone();
        }
        let link = Link::new(self.state.clone(), identity, None, greeting::shared_hello());
        shared.insert(identity.clone(), link.clone());
        link
    }

    /// Ends the process or session that `identity` has. If it comes back, it gets a new one.
    pub fn release(&self, identity: &Identity) {
        let link = self.shared.lock().remove(identity);
        if let Some(link) = link {
            link.disconnect();
        }
    }

    /// The link for a session that opens with `hello`. An HTTP server that has a handshake gets the
    /// client's own, and so sees each client as it is.
    pub async fn link_for(&self, client: &Arc<Client>, hello: Object) -> Result<Arc<Link>, Fault> {
        let shared = self.shared(&client.identity);
        if self.state.dialect.get().is_none() {
            shared.connection().await?;
        }
        let has_handshake = matches!(
            self.state.dialect.get(),
            Some(Dialect::Handshake | Dialect::HandshakeOverSse)
        );
        let takes_one = self.state.takes_one_greeting.load(Ordering::Relaxed);
        if has_handshake && self.state.is_http() && !takes_one {
            return Ok(Link::new(
                self.state.clone(),
                &client.identity,
                Some(client.clone()),
                hello,
            ));
        }
        Ok(shared)
    }

    /// Whether `link` was refused for being a second session. [`Self::link_for`] then makes no more.
    pub(crate) fn learn_from_refusal(&self, link: &Link, refusal: &Fault) -> bool {
        let said = refusal.message.to_lowercase();
        let has_any = |words: &[&str]| words.iter().any(|word| said.contains(word));
        let is_second = link.router.owner.is_some()
            && has_any(&["already", "duplicate", "only one"])
            && has_any(&["initializ", "connected", "session"]);
        if is_second && !self.state.takes_one_greeting.swap(true, Ordering::Relaxed) {
            log::info!(
                "server `{}` takes one session, so its clients share it",
                self.state.name
            );
        }
        is_second
    }

    /// Pulls the server's image, if it has one that is missing.
    pub async fn prepare(&self, report: &impl Fn(Phase<'_>)) -> Result<(), Fault> {
        if let Reach::Stdio(stdio) = &self.state.reach {
            container::sweep_once(&stdio.launch).await;
            pull::ensure_image(stdio, |image| report(Phase::Pulling(image))).await?;
        }
        Ok(())
    }

    /// Starts the server for `identity`, then keeps it up in the background.
    pub async fn start(
        &self,
        identity: &Identity,
        report: impl Fn(Phase<'_>),
    ) -> Result<Arc<Catalog>, Fault> {
        let link = self.shared(identity);
        let starting = async {
            self.prepare(&report).await?;
            report(Phase::Starting);
            match self.state.is_required {
                true => self.wait_for(&link, &report).await,
                false => link.catalog().await,
            }
        };
        self.state.set_awaited(self.state.is_required);
        let started = starting.await;
        self.state.set_awaited(false);
        if let Err(fault) = &started {
            self.state.mark_failed(fault);
        }
        self.supervise(identity);
        started
    }

    /// Asks again while the failure may pass. A greeting and a list have no effect, so that is safe.
    async fn wait_for(
        &self,
        link: &Arc<Link>,
        report: &impl Fn(Phase<'_>),
    ) -> Result<Arc<Catalog>, Fault> {
        let patience = self.state.startup_timeout;
        let deadline = Instant::now() + patience;
        let mut outcome = link.catalog().await;
        let mut failures = 0;
        while let Err(fault) = &outcome
            && let Some(pause) = pause_after(fault, failures)
        {
            let given_up = |why: &str| {
                Fault::unavailable(format!("{why} {patience:?} (`startupTimeout`): {fault}"))
            };
            if let Some(asked @ 1..) = fault.retry_after
                && Duration::from_secs(asked.into()) >= patience
            {
                return Err(given_up(&format!("it asked for {asked} s, and has only")));
            }
            if failures == 0 {
                let reason = &fault.message;
                report(Phase::Waiting { reason, patience });
            }
            failures += 1;
            let again = async {
                tokio::time::sleep(pause).await;
                link.catalog().await
            };
            let again = tokio::time::timeout_at(deadline, again).await;
            outcome = again.map_err(|_| given_up("it was not ready within"))?;
        }
        outcome
    }

    /// From now on, brings the server back when it fails. It starts none that has not failed.
    pub fn supervise(&self, identity: &Identity) {
        let supervising = supervise(self.shared(identity), self.shared.clone());
        let closing = self.state.closing.clone();
        tokio::spawn(closing.run_until_cancelled_owned(supervising));
    }

    /// Ends every process and session, and says whether the server had been running.
    pub async fn close(&self) -> bool {
        let was_running = self.is_running();
        self.state.closing.cancel();
        self.state.cleanup.close();
        self.state.cleanup.wait().await;
        self.state.health.send_replace(Health::Stopped);
        log::info!("server `{}` stopped", self.state.name);
        was_running
    }
}

/// Brings a failed server back without waiting for a call, so that `/health` tells the truth.
async fn supervise(usual: Arc<Link>, all: Arc<Links>) {
    let upstream = usual.router.upstream.clone();
    let mut health = upstream.health.subscribe();
    let mut failures = 0;
    while health
        .wait_for(|health| matches!(health, Health::Failed(_)))
        .await
        .is_ok()
    {
        tokio::time::sleep(BACKOFF.after(failures)).await;
        // Only a caller who has logged in can reach a server with `login`.
        let logged_in = || all.lock().values().find(|it| !it.awaits_login()).cloned();
        let other = usual.awaits_login().then(logged_in).flatten();
        let link = other.as_ref().unwrap_or(&usual);
        // Any answer, even an error, shows that the server is there.
        let ping = Call::quiet(link.gateway.clone(), Request::new("ping", Object::new()));
        failures = match link.send(&ping, Era::Handshake).await {
            Ok(_) => 0,
            Err(_) => failures + 1,
        };
    }
}
