//! `status`: the gateway and each of its servers. It fails unless all is well.

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::running::{BRIEF_PATIENCE, RunningGateway};
use super::{Common, exit_code, print};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    common: Common,
}

pub fn run(Args { common }: Args) -> Result<ExitCode> {
    let gateway = RunningGateway::find(common.name)?;
    // With the key, since off loopback `/health` is brief with a stranger.
    let (_, health) = gateway.client_at("/health", BRIEF_PATIENCE)?.get()?;
    let health: Value = health
        .decode()
        .context("cannot read the gateway's health")?;
    if common.json {
        let document = json!({
            "name": gateway.name.to_string(),
            "url": gateway.access.url,
            "pid": gateway.pid,
            "logDir": gateway.log_dir.to_string_lossy(),
            "status": health["status"],
            "servers": health["servers"],
        });
        print::json(&document.to_string())?;
    } else {
        show(&gateway, &health)?;
    }
    Ok(exit_code(health["status"] == "healthy"))
}

fn show(gateway: &RunningGateway, health: &Value) -> Result<()> {
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    print::text(&format!(
        "Gateway `{}` is {} at {} (process {})\nLogs: {}\n\n",
        gateway.name,
        text(&health["status"]),
        gateway.access.url,
        gateway.pid,
        gateway.log_dir.display()
    ))?;
    let servers = health["servers"].as_object().into_iter().flatten();
    let rows = servers.map(|(name, server)| {
        let detail = match server["uptime"].as_u64().map(Duration::from_secs) {
            Some(uptime) => format!("up {}", humantime::format_duration(uptime)),
            None => text(&server["error"]),
        };
        [name.clone(), text(&server["status"]), detail]
    });
    print::table(["SERVER", "STATE", "DETAIL"], rows)
}
