//! Calls at an agent's pace to a distant TLS server, beside a direct client on a warm connection.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};
use futures_util::future::try_join_all;
use serde_json::json;
use tempfile::TempDir;

use crate::client::Client;
use crate::contenders::{Stage, Upstream, required};
use crate::process::{Process, free_port};
use crate::relay::Relay;
use crate::{median, milliseconds, rounds};

const ROUND_TRIP: Duration = Duration::from_millis(30);
const PAUSE: Duration = Duration::from_secs(10);

/// Each with what nginx adds to its `listen` directive, and its settings.
const SERVERS: [(&str, &str, &str); 3] = [
    (
        "HTTP/1.1, closing idle connections after 5 s",
        "",
        "keepalive_timeout 5s; client_header_timeout 5s;",
    ),
    ("HTTP/1.1, with nginx's defaults", "", ""),
    ("HTTP/2, with nginx's defaults", "http2", ""),
];

fn output_of(command: &mut Command) -> Result<String> {
    let output = command.output()?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{command:?}: {complaint}");
    Ok(String::from_utf8(output.stdout)?)
}

fn write_certificate(directory: &Path) -> Result<()> {
    let arguments = "req -x509 -newkey rsa:2048 -nodes -subj /CN=bench -keyout key.pem -out cert.pem \
        -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    let mut openssl = Command::new(required("openssl")?);
    output_of(openssl.current_dir(directory).args(arguments.split(' '))).map(drop)
}

/// curl keeps its connection from one URL to the next, so every call but the first is warm.
fn warm_direct_ms(url: &str, certificate: &Path) -> Result<f64> {
    let params = json!({"name": "echo", "arguments": {"text": "direct"}});
    let call = json!({"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params});
    let mut curl = Command::new(required("curl")?);
    curl.args([
        "--fail",
        "--noproxy",
        "*",
        "--write-out",
        "\n%{time_total}\n",
    ])
    .args(["--data", &call.to_string(), "--cacert"])
    .arg(certificate)
    .args((0..=rounds()).map(|_| url));
    let output = output_of(&mut curl)?;
    let seconds = output.lines().filter_map(|line| line.parse::<f64>().ok());
    Ok(median(seconds.skip(1)) * 1e3)
}

/// A row of the table.
async fn measure(stage: &Stage, (name, protocol, settings): (&str, &str, &str)) -> Result<String> {
    let (files, port) = (TempDir::new()?, free_port()?);
    write_certificate(files.path())?;
    let certificate = files.path().join("cert.pem");
    // The plain port is for the check that it has started.
    let plain_port = free_port()?;
    let listening = format!(
        "listen 127.0.0.1:{plain_port}; listen 127.0.0.1:{port} ssl {protocol}; {settings}
        ssl_protocols TLSv1.3; ssl_certificate cert.pem; ssl_certificate_key key.pem;"
    );
    let _nginx = Process::start(&mut stage.nginx(&files, &listening)?, plain_port).await?;
    let relay = Relay::to(port, ROUND_TRIP)?;
    let origin = format!("https://127.0.0.1:{}", relay.port);
    let direct = warm_direct_ms(&format!("{origin}/mcp"), &certificate)?;

    let mut server = stage.server(Upstream::Http);
    server["url"] = format!("{origin}/oidc").into();
    server["caCertFile"] = json!(certificate);
    let gateway = stage.serve(json!({"echo": server}), false).await?;
    let mut client = Client::connect(&gateway.address).await?;
    let (mut times, connections_before) = (Vec::new(), relay.connections());
    for _ in 0..rounds() {
        tokio::time::sleep(PAUSE).await;
        times.push(milliseconds(client.echo(0).await?));
    }
    let slowest = times.iter().copied().fold(0.0, f64::max);
    let (typical, opened) = (median(times), relay.connections() - connections_before);
    Ok(format!(
        "| {name} | {direct:.1} | {typical:.1} | {slowest:.1} | {:.2} | {opened} |",
        typical / direct
    ))
}

pub async fn run(stage: &Stage) -> Result<()> {
    let rows = try_join_all(SERVERS.map(|server| measure(stage, server))).await?;
    println!(
        "| Server | Direct and warm (ms) | Through the gateway (ms) | Slowest (ms) | Ratio (target ≤ 1.1) | Connections opened |"
    );
    println!("|---|--:|--:|--:|--:|--:|\n{}\n", rows.join("\n"));
    Ok(())
}
