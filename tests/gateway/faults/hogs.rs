//! Parties that take and do not give back, beside a well-behaved client that must not notice.

use rustix::process::Signal;

use super::world::{NEVER_WRITTEN, World};
use crate::support::*;

const CALLS_BESIDE_A_HOG: usize = 20;

/// Its calls all get results while the hog is still at it, so none of them waited for the hog.
async fn behave_well(world: &World, server: &str) {
    let client = world
        .gateway
        .client_at(Era::Stateless, &format!("/mcp/{server}"));
    for _ in 0..CALLS_BESIDE_A_HOG {
        let began = std::time::Instant::now();
        client.call("pid", json!({})).await;
        let slowest = &mut world.seen.lock().slowest_beside_a_hog;
        *slowest = began.elapsed().max(*slowest);
    }
}

/// A client of `server`, once that is over the last fault.
pub async fn recovered(world: &World, era: Era, server: &str) -> Client {
    let client = world.gateway.client_at(era, &format!("/mcp/{server}"));
    eventually("a server to be back", async || {
        client.try_call("pid", json!({})).await.is_ok()
    })
    .await;
    client
}

pub async fn slow_readers(world: &World) {
    let flood = json!({"name": "flood", "arguments": {"count": 1000, "bytes": 32 << 10}, "_meta": {"progressToken": 1}});
    for server in ["piped", "events"] {
        let client = recovered(world, Era::Handshake, server).await;
        let mut unread = client.open("tools/call", flood.clone()).await;
        behave_well(world, server).await;
        eventually("the flood to stop", async || {
            let progress = || client.data("flooded", json!({}));
            let earlier = progress().await;
            behave_well(world, server).await;
            earlier == progress().await
        })
        .await;
        assert!(unread.next().await["params"]["progress"] == 1);
    }
}

pub async fn stalled_stdin(world: &World) {
    let client = recovered(world, Era::Handshake, "piped").await;
    recovered(world, Era::Stateless, "piped-stateless").await;
    let pid = client.data("pid", json!({})).await["pid"].as_u64().unwrap();
    signal_process(pid, Signal::STOP);
    let fills_the_pipe = ("pid", json!({"padding": "x".repeat(1 << 20)}));
    for (tool, arguments) in [fills_the_pipe, ("echo", json!({"nonce": NEVER_WRITTEN}))] {
        let (stalled, ()) = tokio::join!(
            client.try_call(tool, arguments),
            behave_well(world, "piped-stateless")
        );
        assert_contains(stalled.unwrap_err().message, "timed out");
    }
    signal_process(pid, Signal::CONT);
}

pub async fn unread_listens(world: &World) {
    let changes = json!({"notifications": {"toolsListChanged": true}});
    for era in CLIENT_ERAS {
        let client = recovered(world, era, "piped-stateless")
            .await
            .connect()
            .await;
        let mut streams = Vec::new();
        for _ in 0..20 {
            streams.push(client.open("subscriptions/listen", changes.clone()).await);
        }
        assert!(world.gateway.load().await["streams"].as_u64() >= Some(20));
        behave_well(world, "piped-stateless").await;
    }
}

pub async fn stalled_stderr(world: &World) {
    let client = recovered(world, Era::Handshake, "piped").await;
    world.gateway.read_stderr(false);
    for _ in 0..4 {
        client
            .call("stderr", json!({"text": "x".repeat(50_000)}))
            .await;
    }
    behave_well(world, "piped").await;
    world.gateway.read_stderr(true);
}
