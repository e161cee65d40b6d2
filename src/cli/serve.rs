//! `serve`: the gateway in the foreground.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::signal::unix::{SignalKind, signal};

use super::config_source::{ConfigArgs, load_to_run};
use crate::audit::console;
use crate::config::{self, Config};
use crate::credentials::{ActionsOidc, LocalIssuer};
use crate::secret::redact;
use crate::server::{Gateway, Listener, Options, Progress, Ready};

/// With the time that servers get to exit, under the ten seconds that gh-aw waits.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// Where to listen; port 0 picks a free one [default: 127.0.0.1 and the config's port]
    #[arg(short, long, value_name = "HOST:PORT")]
    listen: Option<String>,
    /// The port to listen on at 127.0.0.1
    #[arg(long, conflicts_with = "listen")]
    port: Option<u16>,
    /// Where to write logs
    #[arg(long, value_name = "DIR")]
    log_dir: Option<PathBuf>,
    /// Let servers run as plain commands, outside any container
    #[arg(long)]
    allow_command: bool,
    /// Ask callers for no key; only on loopback
    #[arg(long)]
    no_auth: bool,
    /// Point the client config at /mcp, which offers all servers together
    #[arg(long)]
    unified: bool,
    /// Issue OIDC tokens on loopback, for testing; GitHub vouches for none of them
    #[arg(long, value_name = "PORT", require_equals = true, num_args = 0..=1, default_missing_value = "0")]
    local_oidc: Option<u16>,
    /// Detach, and report to `start` on stdout
    #[arg(long, hide = true)]
    progress: bool,
}

pub fn run(args: Args) -> Result<ExitCode> {
    console::init(log::LevelFilter::Info);
    if args.progress {
        rustix::process::setsid().context("cannot detach from the terminal")?;
    }
    let served = load_and_serve(&args);
    if let (Err(error), true) = (&served, args.progress) {
        print_line(&Progress::Fatal {
            reason: redact(&format!("{error:#}")).into(),
        });
    }
    served.map(|()| ExitCode::SUCCESS)
}

fn load_and_serve(args: &Args) -> Result<()> {
    let options = config::Options {
        schema: args.config.schema.clone(),
        allow_command: args.allow_command,
        ..Default::default()
    };
    let config = load_to_run(&args.config.read()?, &options)?;
    if let Some(dir) = &args.log_dir {
        console::log_to(dir, args.progress)
            .with_context(|| format!("cannot write logs in {}", dir.display()))?;
    }
    // One thread: forwarding is cheaper than handing work between threads.
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let served = runtime.block_on(serve(args, config));
    // A token request that hangs must not hold up the exit.
    runtime.shutdown_background();
    served
}

async fn serve(args: &Args, config: Config) -> Result<()> {
    let port = args.port.or(config.gateway.port).unwrap_or(0);
    let listener = Listener::bind(
        &args
            .listen
            .clone()
            .unwrap_or_else(|| format!("127.0.0.1:{port}")),
    )
    .await?;
    let on_loopback = listener.address.ip().is_loopback();
    ensure!(
        on_loopback || !args.no_auth,
        "--no-auth is only for loopback; {} would be open to the network",
        listener.address
    );
    let stop_signal = stop_signal()?;

    let issuer = match args.local_oidc {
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
    let url = format!("http://{}", listener.local_address());
    let port = listener.address.port();
    let client_url = match config.gateway.domain.as_str() {
        // The name could resolve to the address family that is not listened on.
        "localhost" => url.clone(),
        domain => format!("http://{domain}:{port}"),
    };
    let gateway = Gateway::new(
        config,
        &Options {
            no_auth: args.no_auth,
            oidc,
            shutdown_timeout: SHUTDOWN_TIMEOUT,
            log_dir: args.log_dir.clone(),
        },
    )?;

    let until_closed = async {
        gateway
            .start(|progress| _ = args.progress.then(|| print_line(&progress)))
            .await;
        let client_config = gateway.client_config(&client_url, args.unified);
        log::info!("listening on {url}");
        if args.progress {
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
            }));
        } else {
            print_line(&client_config);
        }
        // Only now, so that whoever sees `/health` answer can also read the client config.
        tokio::spawn(listener.serve(gateway.clone()));
        gateway.close_requested().await;
    };
    tokio::select! {
        () = until_closed => {}
        () = stop_signal => log::info!("closing, as a signal asked"),
    }
    gateway.shut_down().await;
    Ok(())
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
fn print_line(value: &impl serde::Serialize) {
    let mut stdout = std::io::stdout().lock();
    let _ = serde_json::to_writer(&mut stdout, value);
    let _ = writeln!(stdout).and_then(|()| stdout.flush());
}
