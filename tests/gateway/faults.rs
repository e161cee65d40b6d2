//! Many clients while everything around the gateway fails. See docs/contributing/testing.md for the full run.

mod clients;
mod hogs;
mod mishaps;
mod world;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinSet;

use self::clients::Tally;
use self::world::{NEVER_WRITTEN, TOOL_TIMEOUT, World};
use crate::support::*;

const CLIENTS: u64 = 64;
/// How late a call may end on a busy machine.
const LATENESS: Duration = Duration::from_secs(1);
/// From this many calls, the heap has settled within the first third of the run.
const LONG_RUN: u64 = 100_000;
const HEAP_GROWTH_KIB: u64 = 1024;
const HEAP_SAMPLE_INTERVAL: Duration = Duration::from_millis(100);

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect(name))
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn every_call_gets_its_own_answer_whatever_fails() {
    let (calls, seed) = (setting("FAULT_CALLS", 1000), setting("FAULT_SEED", 1));
    let time_cap = Duration::from_secs(180) + Duration::from_millis(5 * calls);
    let finished = tokio::time::timeout(time_cap, run(calls, seed)).await;
    finished.expect("the run took too long");
}

async fn run(calls: u64, seed: u64) {
    let mut world = World::start(seed).await;
    let (gateway, began) = (&world.gateway, Instant::now());
    let descriptors_before = gateway.descriptors();

    let tally = Arc::new(Tally::default());
    // A short run leaves the cores to the other tests.
    let longest_think = Duration::from_millis(if calls < LONG_RUN { 200 } else { 0 });
    let mut clients = JoinSet::new();
    for number in 0..CLIENTS {
        clients.spawn(clients::work(
            gateway,
            number,
            seed,
            longest_think,
            tally.clone(),
        ));
    }
    let mut heap = Vec::new();
    let mishaps = async {
        eventually("the warm-up", async || tally.calls() >= 8 * CLIENTS).await;
        let sampling = async {
            loop {
                heap.push(gateway.memory("RssAnon"));
                tokio::time::sleep(HEAP_SAMPLE_INTERVAL).await;
            }
        };
        let rounds = tokio::select! {
            rounds = mishaps::inflict(&world, seed, || tally.calls() >= calls) => rounds,
            never = sampling => never,
        };
        tally.finish();
        rounds
    };
    let working = async {
        while let Some(client) = clients.join_next().await {
            client.unwrap();
        }
    };
    let (rounds, ()) = tokio::join!(mishaps, working);
    let took = began.elapsed();

    gateway.wait_until_nothing_is_held().await;
    eventually("descriptors to be closed", async || {
        gateway.descriptors() <= descriptors_before
    })
    .await;
    eventually("one process for each stdio server", async || {
        world.processes().len() == 2
    })
    .await;
    // A leak raises the floor, whatever the peaks of the faults do.
    let floors = |parts: usize| -> Vec<u64> {
        let part = |index| &heap[index * heap.len() / parts..(index + 1) * heap.len() / parts];
        (0..parts)
            .map(|index| *part(index).iter().min().unwrap())
            .collect()
    };
    let (middle, last, twelfths) = (floors(3)[1], floors(3)[2], floors(12));
    let peak = gateway.memory("VmHWM");
    let (outcomes, seen) = (tally.outcomes.lock().clone(), world.seen.lock().clone());
    let (answered, failed) = (
        outcomes.succeeded.len(),
        outcomes.errors.values().sum::<usize>(),
    );
    println!(
        "seed {seed}: {} calls in {took:.0?}, {rounds} rounds of faults\n\
         {answered} results, {failed} errors, {} clients vanished\n\
         {} processes started, {} tokens issued, {seen:?}\n\
         the slowest call took {:.0?}\n\
         least heap {middle} KiB in the middle third, {last} KiB in the last; peak RSS {peak} KiB\n\
         least heap in each twelfth: {twelfths:?}\n\
         descriptors {descriptors_before} before, {} after\n{:#?}",
        tally.calls(),
        outcomes.vanished,
        world.started().len(),
        world.tokens.issued().len(),
        outcomes.slowest,
        gateway.descriptors(),
        outcomes.errors,
    );

    if calls >= LONG_RUN {
        assert!(last <= middle + HEAP_GROWTH_KIB, "the heap grows");
    }
    assert!(outcomes.slowest <= TOOL_TIMEOUT + LATENESS);
    assert!(answered >= 3 * failed, "most calls must succeed");
    assert!(outcomes.vanished > 0);
    for symptom in ["hung up", "timed out", "OIDC token"] {
        let was_seen = outcomes.errors.keys().any(|error| error.contains(symptom));
        assert!(was_seen, "no call failed with {symptom:?}");
    }
    assert_eq!(seen.bad_credentials, Vec::<String>::new());
    assert_each_ran_once(&world.ledger(), &outcomes.succeeded);

    let exit = world.gateway.terminate().await;
    assert_eq!(exit.code, Some(0));
    assert_eq!(world.processes(), Vec::<u64>::new());
    // The first line is the client config, which is meant to hold the key.
    assert_eq!(exit.stdout.lines().count(), 1);
    assert_contains(&exit.stderr, "[REDACTED]");
    assert_lacks(&exit.stderr, "panicked");
    world::assert_no_secret("stderr", &exit.stderr);
    assert_files_are_whole_and_clean(world.gateway.home());
}

fn assert_each_ran_once(ledger: &Path, succeeded: &[String]) {
    let ledger = std::fs::read_to_string(ledger).unwrap();
    let mut runs = HashMap::<_, u32>::new();
    for nonce in ledger.lines() {
        *runs.entry(nonce).or_default() += 1;
        assert_eq!(runs[nonce], 1, "{nonce} ran again");
    }
    assert!(!runs.contains_key(NEVER_WRITTEN));
    for nonce in succeeded {
        assert!(runs.contains_key(&**nonce), "{nonce} never ran");
    }
}

fn assert_files_are_whole_and_clean(path: &Path) {
    if let Ok(entries) = path.read_dir() {
        return entries.for_each(|entry| assert_files_are_whole_and_clean(&entry.unwrap().path()));
    }
    let (name, text) = (
        path.to_string_lossy(),
        std::fs::read_to_string(path).unwrap(),
    );
    world::assert_no_secret(&name, &text);
    for line in text.lines().filter(|_| name.contains(".jsonl")) {
        let record = serde_json::from_str::<serde::de::IgnoredAny>(line);
        assert!(record.is_ok(), "a broken record in {name}: {line}");
    }
}
