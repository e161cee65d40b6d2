//! The faults, in a seeded order. Each lasts until it has had its effect.

use std::time::Duration;

use rustix::process::{Resource, Signal};
use tokio::time::sleep;

use super::hogs;
use super::world::{Misconduct, TOKEN_SECONDS, World};
use crate::support::token_endpoint::Answer;
use crate::support::*;

#[derive(Clone, Copy)]
enum Mishap {
    KilledProcesses,
    ResetConnections,
    Misbehaving(Misconduct),
    ForgottenSessions,
    TokenOutage,
    FullDisk,
    SlowReaders,
    StalledStdin,
    UnreadListens,
    StalledStderr,
}

/// Runs whole rounds of every fault until `is_enough`, and says how many.
pub async fn inflict(world: &World, seed: u64, is_enough: impl Fn() -> bool) -> u32 {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut round = [
        Mishap::KilledProcesses,
        Mishap::ResetConnections,
        Mishap::Misbehaving(Misconduct::HangUp),
        Mishap::Misbehaving(Misconduct::Stall),
        Mishap::Misbehaving(Misconduct::Blab),
        Mishap::ForgottenSessions,
        Mishap::TokenOutage,
        Mishap::FullDisk,
        Mishap::SlowReaders,
        Mishap::StalledStdin,
        Mishap::UnreadListens,
        Mishap::StalledStderr,
    ];
    let mut rounds = 0;
    while rounds == 0 || !is_enough() {
        rng.shuffle(&mut round);
        for mishap in round {
            suffer(world, mishap).await;
            // The gateway backs off from a process that keeps dying young, so later rounds are slower.
            let longest_lull = if rounds == 0 { 300 } else { 2000 };
            sleep(Duration::from_millis(rng.u64(..longest_lull))).await;
        }
        rounds += 1;
    }
    rounds
}

async fn suffer(world: &World, mishap: Mishap) {
    match mishap {
        Mishap::KilledProcesses => kill_the_processes(world).await,
        Mishap::ResetConnections => world.upstreams.iter().for_each(Upstream::reset_connections),
        Mishap::Misbehaving(misconduct) => {
            let spoiled = || world.seen.lock().spoiled[misconduct as usize];
            let enough = spoiled() + 8;
            world.seen.lock().misconduct = Some(misconduct);
            eventually("calls to be spoiled", async || spoiled() >= enough).await;
            world.seen.lock().misconduct = None;
        }
        Mishap::ForgottenSessions => {
            let enough = world.seen.lock().greetings + 8;
            for upstream in &world.upstreams {
                upstream.server.forget_sessions();
            }
            eventually("new sessions", async || {
                world.seen.lock().greetings >= enough
            })
            .await;
        }
        Mishap::TokenOutage => {
            world.tokens.always(Answer::status(503));
            // Long enough for every token to be well past its end.
            sleep(Duration::from_secs(TOKEN_SECONDS as u64 + 2)).await;
            let issued = world.tokens.issued().len();
            world.tokens.always(Answer::Token(TOKEN_SECONDS));
            eventually("new tokens", async || {
                world.tokens.issued().len() >= issued + 3
            })
            .await;
        }
        Mishap::FullDisk => fill_the_disk(&world.gateway).await,
        Mishap::SlowReaders => hogs::slow_readers(world).await,
        Mishap::StalledStdin => hogs::stalled_stdin(world).await,
        Mishap::UnreadListens => hogs::unread_listens(world).await,
        Mishap::StalledStderr => hogs::stalled_stderr(world).await,
    }
}

async fn kill_the_processes(world: &World) {
    // The other clients may all be between two calls.
    let client = hogs::recovered(world, Era::Handshake, "piped").await;
    let hold =
        json!({"name": "hold", "arguments": {"key": "killed"}, "_meta": {"progressToken": 1}});
    let mut held = client.open("tools/call", hold).await;
    let started = world.started().len();
    for pid in world.processes() {
        signal_process(pid, Signal::KILL);
    }
    assert_contains(held.reply().await["error"].to_string(), "SIGKILL");
    eventually("two restarts", async || {
        world.started().len() >= started + 2
    })
    .await;
}

/// A cap on file size fails a write half way, as a full disk does, and needs no root.
async fn fill_the_disk(gateway: &Gateway) {
    let log = gateway.home().join("logs/rpc-messages.jsonl");
    let size = || log.metadata().map_or(0, |file| file.len());
    let complaints = || gateway.stderr().matches("its records are lost").count();
    let earlier = complaints();
    gateway.cap(Resource::Fsize, Some(size() + 1000));
    eventually("the disk to fill", async || complaints() > earlier).await;
    sleep(Duration::from_millis(300)).await;
    let full = size();
    gateway.cap(Resource::Fsize, None);
    eventually("the log to go on", async || size() > full + 10_000).await;
}
