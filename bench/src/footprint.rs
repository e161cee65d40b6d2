//! Start-up, memory and size.

use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use serde_json::json;
use tempfile::TempDir;

use crate::client::Client;
use crate::contenders::{Contender, Stage, Upstream};
use crate::{median, milliseconds, rounds};

const SESSIONS: usize = 1000;
const LARGE_MB: f64 = 32.0;

fn output(command: &mut Command) -> Result<Vec<u8>> {
    let output = command.output()?;
    ensure!(
        output.status.success(),
        "{command:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(output.stdout)
}

fn start_to_ready(stage: &Stage) -> Result<f64> {
    let files = TempDir::new()?;
    let mut start = stage.gateway(
        "start",
        json!({"echo": stage.server(Upstream::Http)}),
        &files,
    )?;
    let began = Instant::now();
    output(&mut start)?;
    let took = began.elapsed();
    let env = start
        .get_envs()
        .filter_map(|(name, value)| Some((name, value?)));
    output(
        Command::new(&stage.binary)
            .env_clear()
            .envs(env)
            .arg("stop"),
    )?;
    Ok(milliseconds(took))
}

async fn with_sessions(stage: &Stage) -> Result<f64> {
    let running = stage.start(&Contender::OURS_HTTP).await?;
    let mut clients = Vec::new();
    for _ in 0..SESSIONS {
        let mut client = Client::connect(&running.address).await?;
        client.echo(0).await?;
        clients.push(client);
    }
    running.process.context("no process")?.memory("VmRSS")
}

async fn copies_of_a_large_result(stage: &Stage, contender: &Contender) -> Result<f64> {
    let running = stage.start(contender).await?;
    let process = running.process.as_ref().context("no process")?;
    let mut client = Client::connect(&running.address).await?;
    let before = process.memory("VmRSS")?;
    for _ in 0..3 {
        client.echo((LARGE_MB * 1e6) as usize).await?;
    }
    Ok((process.memory("VmHWM")? - before) / LARGE_MB)
}

pub async fn run(stage: &Stage) -> Result<()> {
    let starts: Result<Vec<_>> = (0..3 * rounds()).map(|_| start_to_ready(stage)).collect();
    let compressed = output(Command::new("xz").arg("--stdout").arg(&stage.binary))?.len();
    println!("| | Measured | Target |\n|---|--:|--:|");
    println!(
        "| `start` to ready, one HTTP server with OIDC | {:.0} ms | ≤ 25 ms |",
        median(starts?)
    );
    let sessions = with_sessions(stage).await?;
    println!(
        "| Memory with {SESSIONS} sessions, each on its own connection | {sessions:.1} MB | < 64 MB |"
    );
    for contender in [Contender::OURS_HTTP, Contender::OURS_STDIO] {
        let copies = copies_of_a_large_result(stage, &contender).await?;
        println!(
            "| Peak growth for a {LARGE_MB} MB result: {} | {copies:.1} × | ≤ 3 × |",
            contender.name()
        );
    }
    println!(
        "| The binary, packed with xz | {:.2} MB | < 8 MB |\n",
        compressed as f64 / 1e6
    );
    Ok(())
}
