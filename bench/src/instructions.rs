//! Instructions for each call, outside the kernel. Unlike time, they do not vary with the machine's load.

use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::client::Client;
use crate::contenders::{Contender, Stage};

/// The difference between two runs leaves out the start and the stop.
const CALLS: [u64; 2] = [500, 10_500];

async fn count(stage: &mut Stage, contender: &Contender, calls: u64) -> Result<u64> {
    let name = contender.name().replace([',', ' '], "-").replace("--", "-");
    let profile = PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}.callgrind"));
    stage.profile = Some(profile.clone());
    let running = stage.start(contender).await;
    stage.profile = None;
    let mut running = running?;
    let mut client = Client::connect(&running.address).await?;
    for _ in 0..calls {
        client.echo(0).await?;
    }
    running.process.take().context("no process")?.terminate()?;
    let profile = std::fs::read_to_string(profile)?;
    let total = profile
        .lines()
        .find_map(|line| line.strip_prefix("summary: "));
    Ok(total.context("callgrind wrote no total")?.parse()?)
}

pub async fn run(stage: &mut Stage) -> Result<()> {
    println!("| | Instructions for each call |\n|---|--:|");
    let [few, many] = CALLS;
    for contender in [Contender::Nginx, Contender::BareHyper]
        .into_iter()
        .chain(Contender::ours())
    {
        let baseline = count(stage, &contender, few).await?;
        let total = count(stage, &contender, many).await?;
        println!(
            "| {} | {} |",
            contender.name(),
            (total - baseline) / (many - few)
        );
    }
    println!();
    Ok(())
}
