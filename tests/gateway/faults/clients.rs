//! Clients that check every answer, come and go, and sometimes vanish in the middle of a call.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use fastrand::Rng;
use parking_lot::Mutex;

use super::world::{ENV_SECRET, SERVERS, assert_no_secret};
use crate::support::*;

#[derive(Default)]
pub struct Tally {
    calls: AtomicU64,
    is_finishing: AtomicBool,
    pub outcomes: Mutex<Outcomes>,
}

#[derive(Clone, Default)]
pub struct Outcomes {
    /// The nonces of the calls that got a result.
    pub succeeded: Vec<String>,
    /// By message, less its server and its numbers.
    pub errors: BTreeMap<String, usize>,
    pub vanished: usize,
    pub slowest: Duration,
}

impl Tally {
    pub fn calls(&self) -> u64 {
        self.calls.load(Ordering::Relaxed)
    }

    /// Has each client leave after its next result, which shows that its server is back.
    pub fn finish(&self) {
        self.is_finishing.store(true, Ordering::Relaxed);
    }
}

struct Worker {
    /// `None` on `/mcp`, where each call picks a server.
    server: Option<&'static str>,
    rng: Rng,
    longest_think: Duration,
    tally: Arc<Tally>,
    /// The last response, whose connection the next call uses.
    kept: Option<Response>,
}

enum Ending {
    Result,
    Error,
    /// The client is gone, or its session is.
    Gone,
}

pub fn work(
    gateway: &Gateway,
    number: u64,
    seed: u64,
    longest_think: Duration,
    tally: Arc<Tally>,
) -> impl Future<Output = ()> + use<> {
    let server = SERVERS.get(number as usize / 2 % 8).copied();
    let path = server.map_or("/mcp".into(), |server| format!("/mcp/{server}"));
    let newcomer = gateway.client_at(CLIENT_ERAS[number as usize % 2], &path);
    let rng = Rng::with_seed(seed << 8 | number);
    let mut worker = Worker {
        server,
        rng,
        longest_think,
        tally,
        kept: None,
    };
    async move {
        loop {
            match newcomer.clone().try_connect().await {
                Ok(client) if worker.visit(&client).await => return,
                Ok(_) => {}
                Err(error) => assert_no_secret("a refused greeting", &error.text()),
            }
            pause().await;
        }
    }
}

async fn pause() {
    tokio::time::sleep(Duration::from_millis(50)).await;
}

impl Worker {
    /// One session's calls. Says whether the run is over.
    async fn visit(&mut self, client: &Client) -> bool {
        let changes = json!({"notifications": {"toolsListChanged": true}});
        let _standing = match (self.rng.u8(..4), client.era) {
            (0, Era::Stateless) => Some(client.open("subscriptions/listen", changes).await),
            (0, _) => Some(client.http("GET").send().await),
            _ => None,
        };
        if self.server == Some("piped") {
            let _ = client.try_call("stderr", json!({"text": ENV_SECRET})).await;
        }
        let mut is_over = false;
        for _ in 0..self.rng.u32(1..200) {
            let is_finishing = self.tally.is_finishing.load(Ordering::Relaxed);
            match self.call(client).await {
                Ending::Gone => return false,
                Ending::Error => pause().await,
                Ending::Result => is_over = is_finishing,
            }
            if is_over {
                break;
            }
            if !self.longest_think.is_zero() {
                tokio::time::sleep(self.longest_think.mul_f64(self.rng.f64())).await;
            }
        }
        if client.session.is_some() {
            client.http("DELETE").send().await;
        }
        is_over
    }

    async fn call(&mut self, client: &Client) -> Ending {
        let nonce = format!("call-{}", self.tally.calls.fetch_add(1, Ordering::Relaxed));
        let tool = match self.server {
            Some(_) => "echo".into(),
            None => format!("{}___echo", self.rng.choice(SERVERS).unwrap()),
        };
        let mut params = json!({"name": tool, "arguments": {"nonce": nonce}});
        let kind = self.rng.u8(..100);
        if kind < 20 {
            params["_meta"] = json!({"progressToken": nonce});
            params["arguments"]["millis"] = self.rng.u8(5..40).into();
        } else if kind == 20 {
            params["arguments"]["padding"] = "x".repeat(self.rng.usize(..80_000)).into();
        }
        let call = client.message("tools/call", params);
        let began = Instant::now();
        let mut response = match self.kept.take() {
            Some(earlier) => client.post(&call).send_after(earlier).await,
            None => client.post(&call).send().await,
        };
        if kind == 0 && response.is_stream() {
            self.tally.outcomes.lock().vanished += 1;
            return Ending::Gone;
        }
        let (messages, status) = (response.messages().await, response.status);
        let took = began.elapsed();
        self.kept = Some(response);

        let (answer, before) = messages.split_last().expect("an answer");
        assert_eq!(answer["id"], call["id"], "{answer}");
        for message in before {
            assert_eq!(message["params"]["progressToken"], nonce, "{message}");
        }
        let mut outcomes = self.tally.outcomes.lock();
        outcomes.slowest = outcomes.slowest.max(took);
        let Some(error) = answer["error"]["message"].as_str() else {
            let echoed = &answer["result"]["structuredContent"];
            assert_eq!(*echoed, call["params"]["arguments"], "{answer}");
            outcomes.succeeded.push(nonce);
            return Ending::Result;
        };
        assert!(matches!(status, 200 | 404), "{status}: {answer}");
        assert_no_secret("an error", &answer.to_string());
        assert_lacks(error, "nonce");
        let words = (error.lines().next().unwrap())
            .split_whitespace()
            .filter(|word| !word.contains(['`', '/']) && !word.starts_with(char::is_numeric));
        let reason = words.take(14).collect::<Vec<_>>().join(" ");
        *outcomes.errors.entry(reason).or_default() += 1;
        if status == 404 {
            Ending::Gone
        } else {
            Ending::Error
        }
    }
}
