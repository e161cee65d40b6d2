//! What searching a large result for a server's credentials adds to a call.

use anyhow::Result;
use serde_json::{Value, json};

use crate::client::Client;
use crate::contenders::{Stage, Upstream};
use crate::{median, milliseconds, rounds};

const LARGE: usize = 1_000_000;
const CALLS_PER_ROUND: usize = 200;
/// Some begin as words of the result do, and base64 has several escaped forms.
const KEYS: [&str; 8] = [
    "sk-made-up-0123456789",
    "large-result-secret-1",
    "the-usual-password-2",
    "bWFkZS11cC9rZXk+Mw==",
    "xoxb-made-up-4",
    "q7/Made+Up5/a1b2c3d4e5==",
    "0123456789abcdef6a6b6c6d",
    "quoted\"made-up-7",
];

fn server(stage: &Stage, has_token: bool, keys: usize) -> Value {
    let mut server = stage.server(Upstream::Http);
    if !has_token {
        let url = server["url"]
            .as_str()
            .map(|url| url.replace("/oidc", "/mcp"));
        server = json!({"type": "http", "url": url});
    }
    let headers = KEYS[..keys].iter().enumerate();
    server["headers"] = headers
        .map(|(index, key)| (format!("x-{index}-token"), *key))
        .collect();
    server
}

pub async fn run(stage: &Stage) -> Result<()> {
    let cases = [
        ("None", false, 0),
        ("One key", false, 1),
        ("An OIDC token", true, 0),
        ("Eight keys", false, 8),
        ("An OIDC token and one key", true, 1),
    ];
    let mut times = cases.map(|_| Vec::new());
    for _ in 0..rounds() {
        let mut gateways = Vec::new();
        for (_, has_token, keys) in cases {
            let running = stage
                .serve(json!({"echo": server(stage, has_token, keys)}), false)
                .await?;
            gateways.push((Client::connect(&running.address).await?, running));
        }
        // By turns, so that the machine's load falls on all alike.
        for _ in 0..CALLS_PER_ROUND {
            for ((client, _), times) in gateways.iter_mut().zip(&mut times) {
                times.push(milliseconds(client.echo(LARGE).await?));
            }
        }
    }
    let medians = times.map(median);
    println!("| The server's credentials | p50, 1 MB (ms) | Ratio (target ≤ 1.1) |\n|---|--:|--:|");
    for ((name, ..), time) in cases.iter().zip(medians) {
        println!("| {name} | {time:.2} | {:.2} |", time / medians[0]);
    }
    println!();
    Ok(())
}
