//! The MCP server that the tests put behind the gateway. It shares no code with the gateway.

#[allow(
    dead_code,
    unused_imports,
    reason = "the harness uses the rest, in process"
)]
mod mcp;

#[allow(dead_code, reason = "the harness uses the rest, in process")]
#[path = "../gateway/support/github_login.rs"]
mod github_login;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::Parser;
use rustix::process::{Resource, getrlimit, setrlimit};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

/// How long `--ignore-eof` holds out, so that a failed test leaves no process for good.
const ORPHAN_LIFETIME: Duration = Duration::from_secs(120);

#[derive(Clone, clap::ValueEnum)]
enum Transport {
    Stdio,
    /// Prints its URL as the first line of stdout.
    Http,
    /// Not MCP, but GitHub's API for the `--github` file. Prints its URL likewise.
    GithubApi,
    /// Not MCP, but signing in to a GitHub App. Prints its URL likewise.
    GithubLogin,
}

#[derive(Parser)]
struct Args {
    transport: Transport,
    #[command(flatten)]
    options: mcp::Options,
    #[arg(long, default_value = "127.0.0.1:0")]
    listen: SocketAddr,
    /// Keep running after stdin closes.
    #[arg(long)]
    ignore_eof: bool,
    #[arg(long)]
    ignore_sigterm: bool,
    /// Print lines that are not JSON-RPC on stdout, between the messages.
    #[arg(long)]
    noise: bool,
    /// Append the process id to this file at start.
    #[arg(long)]
    pid_file: Option<PathBuf>,
    /// Serve nothing until this file exists.
    #[arg(long)]
    await_file: Option<PathBuf>,
    /// Complain on stderr and exit with 3 unless this file exists.
    #[arg(long)]
    require_file: Option<PathBuf>,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> std::io::Result<()> {
    let args = Args::parse();
    let _ignored = args
        .ignore_sigterm
        .then(|| signal(SignalKind::terminate()))
        .transpose()?;
    if args.options.ledger.is_some() {
        // The gateway's full disk is not this server's.
        let mut limit = getrlimit(Resource::Fsize);
        limit.current = limit.maximum;
        setrlimit(Resource::Fsize, limit)?;
    }
    prepare(&args).await?;
    let server = mcp::Server::new(args.options);
    match args.transport {
        Transport::Stdio => {
            mcp::stdio::serve(server, args.noise).await?;
            if args.ignore_eof {
                tokio::time::sleep(ORPHAN_LIFETIME).await;
            }
            Ok(())
        }
        Transport::GithubLogin => {
            let github = github_login::GitHubLogin::start().await;
            // The first token is due at once, so that its first use renews it.
            github.state().lifetimes = [0, 28_800].into();
            println!("{}", github.url);
            std::future::pending().await
        }
        Transport::GithubApi => {
            let file = server.options.github.clone();
            let file = file.ok_or_else(|| std::io::Error::other("--github is missing"))?;
            let listener = TcpListener::bind(args.listen).await?;
            println!("http://{}", listener.local_addr()?);
            mcp::github::api::serve(listener, file, Default::default()).await
        }
        Transport::Http => {
            let listener = TcpListener::bind(args.listen).await?;
            println!(
                "http://{}{}",
                listener.local_addr()?,
                server.options.flavour.path()
            );
            loop {
                let (stream, _) = listener.accept().await?;
                stream.set_nodelay(true)?;
                tokio::spawn(mcp::http::serve(server.clone(), stream));
            }
        }
    }
}

async fn prepare(args: &Args) -> std::io::Result<()> {
    use std::io::Write;
    if let Some(path) = &args.pid_file {
        let mut file = std::fs::File::options()
            .create(true)
            .append(true)
            .open(path)?;
        file.write_all(format!("{}\n", std::process::id()).as_bytes())?;
    }
    if args
        .require_file
        .as_ref()
        .is_some_and(|path| !path.exists())
    {
        eprintln!("the required file is missing");
        std::process::exit(3);
    }
    if let Some(path) = &args.await_file {
        let appeared = async {
            while !path.exists() {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        };
        tokio::time::timeout(ORPHAN_LIFETIME, appeared).await?;
    }
    Ok(())
}
