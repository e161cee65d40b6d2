//! A configured server: starting it, watching it, handing out links to it and ending it.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::endpoint::{Dialect, Endpoint, Reach};
use super::link::backoff;
use super::{Call, Catalog, Client, CredentialSource, Health, Identity, Link, container, greeting};
use crate::config::{GatewayConfig, ServerConfig};
use crate::rpc::protocol::Era;
use crate::rpc::{Fault, Object, Request};

pub struct Upstream {
    endpoint: Arc<Endpoint>,
    shared: Arc<Links>,
}

type Links = Mutex<HashMap<Identity, Arc<Link>>>;

pub enum Phase<'image> {
    Pulling(&'image str),
    Starting,
}

impl Upstream {
    pub fn new(
        name: &str,
        server: &ServerConfig,
        gateway: &GatewayConfig,
        credentials: CredentialSource,
    ) -> anyhow::Result<Self> {
        let endpoint = Arc::new(Endpoint::new(name, server, gateway, credentials)?);
        Ok(Self {
            endpoint,
            shared: Arc::default(),
        })
    }

    pub fn health(&self) -> Health {
        self.endpoint.health.borrow().clone()
    }

    pub fn is_running(&self) -> bool {
        matches!(*self.endpoint.health.borrow(), Health::Running { .. })
    }

    /// The link that all of one caller's clients share.
    pub fn shared(&self, identity: &Identity) -> Arc<Link> {
        let mut shared = self.shared.lock();
        if let Some(link) = shared.get(identity) {
            return link.clone();
        }
        let link = Link::new(
            self.endpoint.clone(),
            identity,
            None,
            greeting::shared_hello(),
        );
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
        if self.endpoint.dialect.get().is_none() {
            shared.connection().await?;
        }
        let has_handshake = matches!(
            self.endpoint.dialect.get(),
            Some(Dialect::Handshake | Dialect::HandshakeOverSse)
        );
        if has_handshake && self.endpoint.is_http() {
            return Ok(Link::new(
                self.endpoint.clone(),
                &client.identity,
                Some(client.clone()),
                hello,
            ));
        }
        Ok(shared)
    }

    /// Pulls the server's image, if it has one that is missing.
    pub async fn prepare(&self, report: &impl Fn(Phase<'_>)) -> Result<(), Fault> {
        if let Reach::Stdio(stdio) = &self.endpoint.reach {
            container::prepare(&stdio.launch, |image| report(Phase::Pulling(image))).await?;
        }
        Ok(())
    }

    /// Tries the server once for `identity`, then keeps it up in the background.
    pub async fn start(
        &self,
        identity: &Identity,
        report: impl Fn(Phase<'_>),
    ) -> Result<Arc<Catalog>, Fault> {
        let link = self.shared(identity);
        let first_try = async {
            self.prepare(&report).await?;
            report(Phase::Starting);
            link.catalog().await
        };
        let started = first_try.await;
        if let Err(fault) = &started {
            self.endpoint.mark_failed(fault);
        }
        self.supervise(identity);
        started
    }

    /// From now on, brings the server back when it fails. It starts none that has not failed.
    pub fn supervise(&self, identity: &Identity) {
        let supervising = supervise(self.shared(identity), self.shared.clone());
        let closing = self.endpoint.closing.clone();
        tokio::spawn(closing.run_until_cancelled_owned(supervising));
    }

    /// Ends every process and session, and says whether the server had been running.
    pub async fn close(&self) -> bool {
        let was_running = self.is_running();
        self.endpoint.closing.cancel();
        self.endpoint.cleanup.close();
        self.endpoint.cleanup.wait().await;
        self.endpoint.health.send_replace(Health::Stopped);
        log::info!("server `{}` stopped", self.endpoint.name);
        was_running
    }
}

/// Brings a failed server back without waiting for a call, so that `/health` tells the truth.
async fn supervise(usual: Arc<Link>, all: Arc<Links>) {
    let endpoint = usual.router.endpoint.clone();
    let mut health = endpoint.health.subscribe();
    let mut failures = 0;
    while health
        .wait_for(|health| matches!(health, Health::Failed(_)))
        .await
        .is_ok()
    {
        tokio::time::sleep(backoff(failures)).await;
        // Only a caller who has logged in can reach a server with `login`.
        let logged_in = || all.lock().values().find(|it| !it.awaits_login()).cloned();
        let other = usual.awaits_login().then(logged_in).flatten();
        let link = other.as_ref().unwrap_or(&usual);
        // Any answer, even an error, shows that the server is there.
        let ping = Call::quiet(link.gateway.clone(), Request::new("ping", Object::new()));
        failures = match link.send(ping, Era::Handshake).await {
            Ok(_) => 0,
            Err(_) => failures + 1,
        };
    }
}
