//! `demo`: an issuer, a server that checks its tokens, and the real gateway between them.

mod server;

use std::process::{ExitCode, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tokio::process::Child;
use tokio::task::spawn_blocking;
use url::Url;

use super::client::{ToolClient, text};
use super::serve_child::{self, Interruptions};
use crate::action::workflow::say;
use crate::credentials::LocalIssuer;
use crate::rpc::Json;
use crate::server::{Progress, Ready};

const PATIENCE: Duration = Duration::from_secs(30);
const SERVER_NAME: &str = "demo";
const WRONG_AUDIENCE: &str = "https://another-server.example";
const SHOWN_CLAIMS: [&str; 7] = [
    "iss",
    "aud",
    "sub",
    "repository",
    "ref",
    "workflow",
    "actor",
];

#[derive(clap::Args)]
pub struct Args {
    /// Leave everything running until Ctrl-C, to try your own client
    #[arg(long)]
    keep: bool,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(demo(args));
    // After an interruption, a blocking call may still be waiting for a server on this runtime.
    runtime.shutdown_background();
    outcome.map(|()| ExitCode::SUCCESS)
}

async fn demo(args: Args) -> Result<()> {
    let mut interruptions = Interruptions::watch()?;
    let issuer = LocalIssuer::start(0).await?;
    say(&format!(
        "1. A local OIDC issuer stands in for GitHub's, at {}",
        issuer.url()
    ));
    let server_url = server::start(issuer.url()).await?;
    say(&format!(
        "2. An MCP server checks each token's signature, issuer and audience, at {server_url}"
    ));

    let mut gateway = serve_child::command()?
        .envs(issuer.variables())
        .stderr(Stdio::piped())
        .spawn()
        .context("cannot start the gateway's process")?;
    // The demo also runs in an empty root, which has neither /dev/null nor /proc.
    if let Some(mut log) = gateway.stderr.take() {
        tokio::spawn(async move { tokio::io::copy(&mut log, &mut tokio::io::sink()).await });
    }
    let mut outcome = tokio::select! {
        shown = show(&mut gateway, &issuer, &server_url) => shown,
        () = interruptions.next() => Err(anyhow!("interrupted")),
    };
    if let Some(ready) = outcome.as_ref().ok().filter(|_| args.keep) {
        invite(ready);
        tokio::select! {
            () = interruptions.next() => {}
            status = gateway.wait() => if !status?.success() {
                outcome = Err(anyhow!("the gateway has failed"));
            }
        }
    }
    if let Some(pid) = gateway
        .id()
        .and_then(|id| Pid::from_raw(id.try_into().ok()?))
    {
        kill_process(pid, Signal::TERM)?;
    }
    gateway.wait().await?;
    outcome.map(drop)
}

async fn show(gateway: &mut Child, issuer: &LocalIssuer, server_url: &str) -> Result<Ready> {
    let server = json!({"type": "http", "url": server_url, "auth": {"type": "github-oidc"}});
    let config = json!({"mcpServers": {SERVER_NAME: server}}).to_string();
    let ready = start_gateway(gateway, &config).await?;
    say(&format!(
        "3. The gateway is at {}, and its config holds no secret:\n   {config}",
        ready.url
    ));

    let route = format!("{}/mcp/{SERVER_NAME}", ready.url);
    let client = client_at(&route, ready.key.clone())?;
    let result = spawn_blocking(move || client.call(server::TOOL, Json::EMPTY)).await??;
    let claims = result.get("structuredContent").and_then(|it| it.decode());
    let claims = claims.context("the tool returned nothing")?;
    say(&format!(
        "\n4. A client calls `{}` through the gateway. The server verified these claims:",
        server::TOOL
    ));
    show_claims(&claims);

    say("\n5. Without the right token, the server refuses:");
    let for_another = issuer
        .oidc()
        .credential(WRONG_AUDIENCE)
        .authorization()
        .await?;
    show_refusal("no token", server_url, None).await?;
    show_refusal(
        "wrong audience",
        server_url,
        Some(for_another.to_str()?.to_owned()),
    )
    .await?;
    say("\nIn a workflow, the same config takes its tokens from GitHub, given `id-token: write`.");
    Ok(ready)
}

async fn start_gateway(gateway: &mut Child, config: &str) -> Result<Ready> {
    let mut failure = None;
    let ready = serve_child::until_ready(gateway, config.as_bytes(), |event| {
        if let Progress::Failed { reason, .. } = event {
            failure = Some(reason);
        }
    });
    let ready = ready
        .await?
        .context("the gateway exited before it was ready")?;
    if let Some(reason) = failure {
        bail!("the gateway could not use the demo's server: {reason}");
    }
    Ok(ready)
}

fn show_claims(claims: &Value) {
    for name in SHOWN_CLAIMS {
        say(&format!(
            "   {name:<16}{}",
            claims[name].as_str().unwrap_or_default()
        ));
    }
    if let Some((expires, issued)) = claims["exp"].as_i64().zip(claims["iat"].as_i64()) {
        say(&format!(
            "   {:<16}{} s after it was issued",
            "exp",
            expires - issued
        ));
    }
}

async fn show_refusal(case: &str, server_url: &str, authorization: Option<String>) -> Result<()> {
    let client = client_at(server_url, authorization)?;
    let (status, body) = spawn_blocking(move || client.post("ping", &Json::EMPTY)).await??;
    ensure!(
        status == http::StatusCode::UNAUTHORIZED,
        "with {case}, the server answered {status}"
    );
    say(&format!(
        "   {case:<16}{status}: {}",
        text(&body, "error_description")
    ));
    Ok(())
}

fn client_at(url: &str, authorization: Option<String>) -> Result<ToolClient> {
    Ok(ToolClient::new(Url::parse(url)?, PATIENCE, authorization))
}

/// The key is shown on purpose: it opens only this demo.
fn invite(ready: &Ready) {
    say(&format!(
        "\nStill running. Give an MCP client this config:\n\n{:#}",
        ready.client_config
    ));
    say("\nPress Ctrl-C to stop.");
}
