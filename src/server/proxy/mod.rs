//! The `proxy` command's server: GitHub's API, with what a guard policy withholds taken out.

mod authority;
mod dispatch;
mod links;
mod problem;

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::dispatch::{MAX_JUDGED_AT_ONCE, Proxy};
use self::links::Links;
use super::http::Listener;
use super::process;
use crate::audit::{Audit, console};
use crate::config::TracingSettings;
use crate::github::Host;
use crate::github::relay::Relay;
use crate::guard::api::{ApiGuard, Rules};
use crate::inbound::Hosts;
use crate::net;

/// The containers in which gh-aw runs the proxy.
const GH_AW_NAMES: [&str; 2] = ["awmg-proxy", "awmg-cli-proxy"];

pub struct Setup {
    /// `HOST:PORT`.
    pub listen: String,
    /// Where the certificates go. Without it, the proxy speaks plain HTTP.
    pub tls_dir: Option<PathBuf>,
    /// What its certificate is valid for, besides this machine.
    pub tls_names: Vec<String>,
    /// What else a request's `Host` may say.
    pub allowed_hosts: Vec<String>,
    pub log_dir: PathBuf,
    pub tracing: Option<TracingSettings>,
    pub host: Host,
    pub token: Option<String>,
    pub rules: Option<Rules>,
    pub is_read_only: bool,
}

pub fn run(setup: Setup) -> Result<()> {
    process::run(serve(setup))
}

async fn serve(setup: Setup) -> Result<()> {
    let (dir, token) = (&setup.log_dir, setup.token.as_deref());
    console::log_to_file(dir, "proxy.log", false)
        .with_context(|| format!("cannot write logs in {}", dir.display()))?;
    let audit = Arc::new(Audit::sharing(Some(dir), setup.tracing.as_ref())?);
    let guard = setup
        .rules
        .map(|rules| ApiGuard::new(rules, setup.host.clone(), token, audit.clone()));
    if guard.is_none() {
        log::warn!("there is no --policy, so every request for data gets 503");
    }
    let given = setup.tls_names.iter().chain(&setup.allowed_hosts);
    let names = given.chain([&setup.listen]).map(String::as_str);
    let proxy = Arc::new(Proxy {
        hosts: Hosts::named(names.chain(GH_AW_NAMES)),
        links: Links::to(&setup.host)?,
        guard: guard.transpose()?,
        relay: Relay::new(setup.host, token)?,
        is_read_only: setup.is_read_only,
        scheme: setup.tls_dir.as_ref().map_or("http", |_| "https"),
        audit,
        turns: Semaphore::new(MAX_JUDGED_AT_ONCE),
        connections: TaskTracker::new(),
        closing: CancellationToken::new(),
    });
    // First, so that whoever sees the certificate finds the port open.
    let listener = Listener::bind(&setup.listen).await?;
    let stop_signal = process::stop_signal()?;
    let tls = setup
        .tls_dir
        .map(|dir| authority::issue(&dir, &setup.tls_names))
        .transpose()?;
    let upstream = net::printable(&proxy.relay.host.api);
    log::info!(
        "listening on {}://{}, for {upstream}",
        proxy.scheme,
        listener.local_address()
    );
    tokio::select! {
        () = listener.accept_for(proxy.clone(), tls) => {}
        () = stop_signal => log::info!("closing, as a signal asked"),
    }
    proxy.closing.cancel();
    proxy.connections.close();
    let _ = tokio::time::timeout(process::SHUTDOWN_TIMEOUT, proxy.connections.wait()).await;
    proxy.audit.close_spans().await;
    Ok(())
}
