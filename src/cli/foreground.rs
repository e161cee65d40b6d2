//! The gateway in this process, from binding its port to shutting down. Every command line that
//! serves comes down to a config and [`Settings`].

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rustix::process::Signal;
use tokio::signal::unix::{SignalKind, signal};

use super::tls::{self, TlsArgs};
use crate::audit::console;
use crate::config::Config;
use crate::credentials::{ActionsOidc, LocalIssuer};
use crate::oauth::AuthServer;
use crate::server::{Gateway, Listener, Options, Progress, Ready};

/// With the time that servers get to exit, under the ten seconds that gh-aw waits.
pub const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Settings {
    /// `HOST:PORT`.
    pub listen: String,
    pub tls: TlsArgs,
    pub log_dir: Option<PathBuf>,
    pub no_auth: bool,
    /// Logs in to GitHub before the servers start.
    pub login: bool,
    pub unified: bool,
    pub client_host: ClientHost,
    /// The port of a loopback OIDC issuer.
    pub local_oidc: Option<u16>,
    pub shutdown_timeout: Duration,
    /// Reports to `start` on stdout, in place of the client config.
    pub progress: bool,
}

/// The host in the client config's URLs.
#[derive(Clone, Copy)]
pub enum ClientHost {
    Domain,
    /// gh-aw calls these URLs from the runner, and puts in the domain itself afterwards.
    Listener,
}

impl Settings {
    pub fn listening_on(listen: String) -> Self {
        Self {
            listen,
            tls: TlsArgs::default(),
            log_dir: None,
            no_auth: false,
            login: false,
            unified: false,
            client_host: ClientHost::Domain,
            local_oidc: None,
            shutdown_timeout: SHUTDOWN_TIMEOUT,
            progress: false,
        }
    }
}

pub fn run(config: Config, settings: &Settings) -> Result<()> {
    if let Some(dir) = &settings.log_dir {
        console::log_to(dir, settings.progress)
            .with_context(|| format!("cannot write logs in {}", dir.display()))?;
    }
    super::mount_roots::enforce(&config)?;
    // One thread: forwarding is cheaper than handing work between threads.
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let served = runtime.block_on(serve(config, settings));
    // A token request that hangs must not hold up the exit.
    runtime.shutdown_background();
    served
}

async fn serve(config: Config, settings: &Settings) -> Result<()> {
    let tls = settings.tls.load()?;
    let listener = Listener::bind(&settings.listen).await?;
    let on_loopback = listener.address.ip().is_loopback();
    ensure!(
        on_loopback || !settings.no_auth,
        "--no-auth is only for loopback; {} would be open to the network",
        listener.address
    );
    let stop_signal = stop_signal()?;
    // Past `ulimit -f` a log's write then fails, as on a full disk, instead of ending the process.
    let _file_too_large = signal(SignalKind::from_raw(Signal::XFSZ.as_raw()))?;

    let issuer = match settings.local_oidc {
        Some(port) => Some(LocalIssuer::start(port).await?),
        None => None,
    };
    if let Some(issuer) = &issuer {
        log::warn!(
            "--local-oidc is ON: tokens come from {}, not from GitHub",
            issuer.url()
        );
    }
    let oidc = issuer
        .as_ref()
        .map_or_else(ActionsOidc::from_env, |issuer| Ok(issuer.oidc()));
    let tokens = oidc.as_ref().ok().cloned();
    let address = listener.local_address();
    let (scheme, url) = match &tls {
        Some(tls) => ("https", tls::base_url(tls, address, &config.gateway)?),
        None => ("http", format!("http://{address}")),
    };
    let port = listener.address.port();
    let public_url = config.gateway.public_url.as_ref();
    let origin = public_url.map_or(url.clone(), |url| url.origin().ascii_serialization());
    let client_url = match (settings.client_host, config.gateway.domain.as_str()) {
        _ if public_url.is_some() => origin.clone(),
        // The name could resolve to the address family that is not listened on.
        (ClientHost::Listener, _) | (_, "localhost") => url.clone(),
        (_, domain) if tls.as_ref().is_some_and(|tls| !tls.is_valid_for(domain)) => url.clone(),
        (ClientHost::Domain, domain) => format!("{scheme}://{domain}:{port}"),
    };
    let takes_tokens = !config.gateway.trust.is_empty() || config.gateway.auth_server.is_some();
    if !on_loopback && !origin.starts_with("https:") && takes_tokens {
        log::warn!(
            "callers' tokens cross the network unencrypted; pass --tls-cert and --tls-key, or put a TLS proxy in front and set `gateway.publicUrl`"
        );
    }
    let auth_server = AuthServer::open(&config, &origin, on_loopback).await?;
    let gateway = Gateway::new(
        config,
        &Options {
            origin,
            on_loopback,
            no_auth: settings.no_auth,
            oidc,
            shutdown_timeout: settings.shutdown_timeout,
            log_dir: settings.log_dir.clone(),
            auth_server,
        },
    )?;

    let until_closed = async {
        match (settings.login, settings.progress) {
            (true, true) => gateway.log_in(|progress| print_line(&progress)).await?,
            (true, false) => gateway.log_in(super::login::display()).await?,
            (false, _) => {}
        }
        gateway
            .start(|progress| _ = settings.progress.then(|| print_line(&progress)))
            .await;
        let client_config = gateway.client_config(&client_url, settings.unified);
        log::info!("listening on {scheme}://{address}");
        if settings.progress {
            let (key, local_issuer) = (
                gateway.key().map(String::from),
                issuer.as_ref().map(|issuer| issuer.url().into()),
            );
            print_line(&Progress::Ready(Ready {
                url,
                port,
                key,
                client_config,
                local_issuer,
                token_claims: tokens.map(|oidc| oidc.claims()).unwrap_or_default(),
            }));
        } else {
            print_line(&client_config);
        }
        // Only now, so that whoever sees `/health` answer can also read the client config.
        tokio::spawn(listener.serve(gateway.clone(), tls));
        gateway.close_requested().await;
        Ok(())
    };
    let served = tokio::select! {
        served = until_closed => served,
        () = stop_signal => {
            log::info!("closing, as a signal asked");
            Ok(())
        }
    };
    gateway.shut_down().await;
    served
}

fn stop_signal() -> Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            _ = hangup.recv() => {}
        }
    })
}

/// The reader may have left, which is no reason to stop serving.
pub fn print_line(value: &impl serde::Serialize) {
    let mut stdout = std::io::stdout().lock();
    let _ = serde_json::to_writer(&mut stdout, value);
    let _ = writeln!(stdout).and_then(|()| stdout.flush());
}
