//! What ten times as much of something costs.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::{Map, json};

use crate::client::{Address, Client};
use crate::contenders::{Contender, Stage, Upstream};
use crate::{median, milliseconds, rounds};

async fn list_all(address: &Address, expected: usize) -> Result<Duration> {
    let mut client = Client::connect(&Address {
        path: "/mcp",
        ..address.clone()
    })
    .await?;
    let (result, took) = client.request("tools/list", json!({})).await?;
    ensure!(
        result["tools"].as_array().map(Vec::len) == Some(expected),
        "some tools are missing"
    );
    Ok(took)
}

async fn servers(stage: &Stage, count: usize) -> Result<Duration> {
    let servers: Map<_, _> = (0..count)
        .map(|number| (format!("s{number}"), stage.server(Upstream::Http)))
        .collect();
    let running = stage.serve(servers.into(), false).await?;
    Ok(list_all(&running.address, count).await?
        + running.process.context("no process")?.ready_after)
}

/// The gateway's own CPU time for a second listing, so that neither its start nor the server counts.
async fn tools(stage: &Stage, count: usize) -> Result<Duration> {
    let mut server = stage.server(Upstream::Stdio);
    server["env"] = json!({"ECHO_TOOLS": count.to_string()});
    server["tools"] = (0..count)
        .step_by(2)
        .map(|number| format!("tool_{number}"))
        .collect();
    let running = stage.serve(json!({"echo": server}), false).await?;
    let gateway = running.process.as_ref().context("no process")?;
    list_all(&running.address, count / 2).await?;
    let before = gateway.cpu_time()?;
    list_all(&running.address, count / 2).await?;
    Ok(gateway.cpu_time()?.saturating_sub(before))
}

async fn sessions(stage: &Stage, count: usize) -> Result<Duration> {
    let running = stage.start(&Contender::OURS_HTTP).await?;
    let mut client = Client::connect(&running.address).await?;
    let began = Instant::now();
    for _ in 0..count {
        client.open_session().await?;
        client.echo(0).await?;
    }
    Ok(began.elapsed())
}

async fn message(stage: &Stage, bytes: usize) -> Result<Duration> {
    let running = stage.start(&Contender::OURS_HTTP).await?;
    Client::connect(&running.address).await?.echo(bytes).await
}

async fn guarded_items(stage: &Stage, count: usize) -> Result<Duration> {
    let mut server = stage.server(Upstream::Stdio);
    let policy = json!({"repos": "all", "min-integrity": "approved", "blocked-users": ["blocked"]});
    server["guard-policies"] = json!({"allow-only": policy});
    let running = stage.serve(json!({"echo": server}), false).await?;
    let call = json!({"name": "list_issues", "arguments": {"owner": "acme", "repo": "app", "perPage": count}});
    let (result, took) = Client::connect(&running.address)
        .await?
        .request("tools/call", call)
        .await?;
    let text = result["content"][0]["text"].as_str().unwrap_or_default();
    ensure!(
        text.matches("\"member\"").count() == count / 2 && !text.contains("blocked"),
        "the guard misjudged"
    );
    Ok(took)
}

async fn compare(
    name: &str,
    count: usize,
    measure: impl AsyncFn(usize) -> Result<Duration>,
) -> Result<()> {
    let (mut once, mut tenfold) = (Vec::new(), Vec::new());
    for _ in 0..rounds() {
        once.push(milliseconds(measure(count).await?));
        tenfold.push(milliseconds(measure(10 * count).await?));
    }
    let (once, tenfold) = (median(once), median(tenfold));
    println!(
        "| {name} | {count} | {once:.1} | {tenfold:.1} | {:.1} |",
        tenfold / once
    );
    Ok(())
}

pub async fn run(stage: &Stage) -> Result<()> {
    println!("| Work | N | N (ms) | 10 N (ms) | Ratio |\n|---|--:|--:|--:|--:|");
    compare("Start N servers and list their tools", 20, async |count| {
        servers(stage, count).await
    })
    .await?;
    for count in [1000, 10_000] {
        let name = "List N tools on `/mcp`, half of them allowed (the gateway's CPU time)";
        compare(name, count, async |count| tools(stage, count).await).await?;
    }
    compare("Open N sessions and call in each", 500, async |count| {
        sessions(stage, count).await
    })
    .await?;
    compare("Carry a result of N bytes", 2_000_000, async |count| {
        message(stage, count).await
    })
    .await?;
    compare(
        "Guard a list of N issues, half of them blocked",
        1000,
        async |count| guarded_items(stage, count).await,
    )
    .await
}
