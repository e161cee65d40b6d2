//! Latency and throughput. Each round runs every contender, so that drift hits them all alike.

use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::future::try_join_all;

use crate::client::{Address, Client};
use crate::contenders::{Contender, Stage, Upstream};
use crate::process::Process;
use crate::{median, milliseconds, rounds, setting};

const CLIENTS: usize = 16;
const LARGE: usize = 1_000_000;
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
struct Sample {
    calls_per_second: f64,
    kernel_us: f64,
    user_us: f64,
    small_ms: f64,
    large_ms: f64,
    ready_ms: f64,
    idle_mb: f64,
    heap_mb: f64,
}

/// Calls for `length`, after a fifth as long to warm up, and gives each call's milliseconds.
async fn drive(
    address: &Address,
    clients: usize,
    bytes: usize,
    length: Duration,
) -> Result<Vec<f64>> {
    let mut connected = Vec::new();
    for _ in 0..clients {
        connected.push(Client::connect(address).await?);
    }
    let from = Instant::now() + length / 5;
    let loops = connected.into_iter().map(|mut client| {
        tokio::spawn(tokio::time::timeout(length + PATIENCE, async move {
            let mut times = Vec::new();
            loop {
                let took = client.echo(bytes).await?;
                match Instant::now().checked_duration_since(from) {
                    Some(elapsed) if elapsed > length => return anyhow::Ok(times),
                    Some(_) => times.push(milliseconds(took)),
                    None => {}
                }
            }
        }))
    });
    let finished: Result<Vec<_>> = try_join_all(loops)
        .await?
        .into_iter()
        .map(|times| times?)
        .collect();
    Ok(finished?.concat())
}

async fn sample(stage: &Stage, contender: &Contender) -> Result<Sample> {
    let length = Duration::from_millis(setting("BENCH_MILLISECONDS", 1000));
    let running = stage.start(contender).await?;
    let process = running.process.as_ref();
    let memory = |field| process.map_or(Ok(f64::NAN), |process| process.memory(field));
    let (idle_mb, heap_mb) = (memory("VmRSS")?, memory("RssAnon")?);
    let small_ms = median(drive(&running.address, 1, 0, length / 2).await?);
    let spent = || process.map_or(Ok([f64::NAN; 2]), Process::kernel_and_user_seconds);
    let (before, began) = (spent()?, Instant::now());
    let calls = drive(&running.address, CLIENTS, 0, length).await?.len();
    let calls_per_second = calls as f64 / length.as_secs_f64();
    let (after, with_warm_up) = (spent()?, calls_per_second * began.elapsed().as_secs_f64());
    let [kernel_us, user_us] = [0, 1].map(|side| (after[side] - before[side]) * 1e6 / with_warm_up);
    let large_ms = match drive(&running.address, 1, LARGE, length / 2).await {
        // A peer that cannot carry it is left blank. For us it is a failure.
        Err(error) if !matches!(contender, Contender::Ours { .. }) => {
            eprintln!("{}, 1 MB: {error:#}", contender.name());
            f64::NAN
        }
        times => median(times?),
    };
    let ready_ms = process.map_or(f64::NAN, |process| milliseconds(process.ready_after));
    Ok(Sample {
        calls_per_second,
        kernel_us,
        user_us,
        small_ms,
        large_ms,
        ready_ms,
        idle_mb,
        heap_mb,
    })
}

struct Results(Vec<(Contender, Vec<Sample>)>);

impl Results {
    fn of(&self, contender: &Contender, figure: fn(&Sample) -> f64) -> f64 {
        let samples = self
            .0
            .iter()
            .filter(|(measured, _)| measured == contender)
            .flat_map(|(_, samples)| samples);
        median(samples.map(figure))
    }

    fn print_table(&self) {
        println!(
            "| | Calls/s, {CLIENTS} clients | CPU for each, in the kernel (µs) | Outside it (µs) | p50, 1 client (µs) | p50, 1 MB (ms) | Answers after (ms) | Idle, resident (MB) | Of that, private |"
        );
        println!("|---|--:|--:|--:|--:|--:|--:|--:|--:|");
        for (contender, _) in &self.0 {
            let of = |figure| self.of(contender, figure);
            let row = format!(
                "| {} | {:.0} | {:.0} | {:.0} | {:.0} | {:.2} | {:.0} | {:.1} | {:.1} |",
                contender.name(),
                of(|sample| sample.calls_per_second),
                of(|sample| sample.kernel_us),
                of(|sample| sample.user_us),
                of(|sample| sample.small_ms) * 1e3,
                of(|sample| sample.large_ms),
                of(|sample| sample.ready_ms),
                of(|sample| sample.idle_mb),
                of(|sample| sample.heap_mb),
            );
            println!("{}", row.replace("NaN", ""));
        }
    }

    fn print_ratios(&self) {
        let rate = |contender: &Contender| self.of(contender, |sample| sample.calls_per_second);
        let (nginx, http, stdio) = (
            &Contender::Nginx,
            &Contender::OURS_HTTP,
            &Contender::OURS_STDIO,
        );
        let added = |figure| {
            let over_direct =
                |contender| self.of(contender, figure) - self.of(&Contender::Direct, figure);
            over_direct(http) / over_direct(nginx)
        };
        let audited = |upstream| {
            rate(&Contender::Ours {
                upstream,
                audit: true,
            })
        };
        let peer = self
            .0
            .iter()
            .find(|(peer, _)| matches!(peer, Contender::RustProxy(_, Upstream::Stdio)));
        println!("\n| Ratio | Measured | Target |\n|---|--:|--:|");
        for (name, ratio, target) in [
            (
                "Calls/s over HTTP, to nginx",
                rate(http) / rate(nginx),
                "≥ 1",
            ),
            (
                "Calls/s over stdio, to nginx",
                rate(stdio) / rate(nginx),
                "≥ 1.5",
            ),
            (
                "Calls/s over stdio, to mcp-proxy (Rust)",
                rate(stdio) / peer.map_or(f64::NAN, |(peer, _)| rate(peer)),
                "≥ 3",
            ),
            (
                "Calls/s over HTTP with the audit log, to without",
                audited(Upstream::Http) / rate(http),
                "≥ 0.7",
            ),
            (
                "Calls/s over stdio with the audit log, to without",
                audited(Upstream::Stdio) / rate(stdio),
                "≥ 0.85",
            ),
            (
                "Added p50, to what nginx adds",
                added(|sample| sample.small_ms),
                "≤ 1.2",
            ),
            (
                "Added p50 for 1 MB, to what nginx adds",
                added(|sample| sample.large_ms),
                "≤ 1.5",
            ),
        ] {
            println!(
                "| {name} | {} | {target} |",
                format!("{ratio:.2}").replace("NaN", "not installed")
            );
        }
        println!();
    }
}

pub async fn run(stage: &Stage) -> Result<()> {
    let mut results = Results(
        Contender::installed()
            .into_iter()
            .map(|contender| (contender, Vec::new()))
            .collect(),
    );
    for round in 1..=rounds() {
        eprintln!("round {round}");
        for (contender, samples) in &mut results.0 {
            samples.push(
                sample(stage, contender)
                    .await
                    .map_err(|error| error.context(contender.name()))?,
            );
        }
    }
    results.print_table();
    results.print_ratios();
    Ok(())
}
