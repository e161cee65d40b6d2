//! The benchmark. It is also its own echo server, over HTTP and over stdio, and a bare proxy.

mod bare_proxy;
mod client;
mod contenders;
mod echo;
mod footprint;
mod http;
mod instructions;
mod lookups;
mod pace;
mod process;
mod relay;
mod scaling;
mod secrets;
mod speed;

use std::time::Duration;

use anyhow::{Result, bail};

use contenders::Stage;

const PARTS: [&str; 7] = [
    "pace",
    "speed",
    "instructions",
    "footprint",
    "scaling",
    "lookups",
    "secrets",
];

fn main() -> Result<()> {
    let args: Vec<_> = std::env::args()
        .skip(1)
        .filter(|arg| arg != "--bench")
        .collect();
    let mut parts: Vec<_> = args.iter().map(String::as_str).collect();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    match parts[..] {
        ["echo-stdio"] => return echo::over_stdio(),
        ["echo-http", port] => return runtime.block_on(echo::over_http(port.parse()?)),
        ["bare-proxy", port, to] => {
            return runtime.block_on(bare_proxy::serve(port.parse()?, to.parse()?));
        }
        [] => parts = PARTS.into(),
        _ => {}
    }
    runtime.block_on(async {
        let mut stage = Stage::new().await?;
        for part in parts {
            match part {
                "pace" => pace::run(&stage).await?,
                "instructions" => instructions::run(&mut stage).await?,
                "speed" => speed::run(&stage).await?,
                "footprint" => footprint::run(&stage).await?,
                "scaling" => scaling::run(&stage).await?,
                "lookups" => lookups::run(&stage).await?,
                "secrets" => secrets::run(&stage).await?,
                other => bail!("unknown part `{other}`: choose from {}", PARTS.join(", ")),
            }
        }
        Ok(())
    })
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name)
        .ok()
        .and_then(|value| value.parse().ok())
        .unwrap_or(default)
}

fn rounds() -> u64 {
    setting("BENCH_ROUNDS", 7)
}

fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

fn milliseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}
