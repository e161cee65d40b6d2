//! Tools that let a test see, from the client's side, what the server sees, and make it misbehave.

use std::sync::atomic::Ordering;

use serde_json::{Value, json};

use super::call::Call;
use super::message::{Early, Outcome, text};
use super::tools::{say, text_block, unknown};
use super::{Hold, Journal, Received};

pub const TOOLS: &[(&str, &str)] = &[
    (
        "echo",
        "Returns its arguments, byte for byte, as structuredContent.",
    ),
    (
        "headers",
        "Returns the HTTP headers of this call, each `backwards` if asked.",
    ),
    (
        "env",
        "Returns the server's environment, each value `backwards` if asked.",
    ),
    ("argv", "Returns {argv}, the server's command line."),
    ("pid", "Returns {pid}."),
    (
        "client",
        "Returns {stateless, session, initialize, meta}: what the server knows of its client.",
    ),
    ("count", "Returns {count}, one more at each call."),
    (
        "large",
        "Returns a text of `bytes` bytes, or `lines` of them, each on a line of the message.",
    ),
    ("read_file", "Returns the text of the file at `path`."),
    (
        "hold",
        "Reports progress once, then blocks until `key` is released.",
    ),
    ("release", "Waits until `key` is held, and releases it."),
    (
        "await_hold",
        "Waits until `key` is in `state`: held (the default) or cancelled.",
    ),
    (
        "received",
        "Returns {messages} received so far; with `method`, waits for one and returns only those.",
    ),
    ("stderr", "Writes `text` to stderr."),
    (
        "crash",
        "Writes `stderr` and `stdout`, and exits with `code`. Not for a server inside the test's process.",
    ),
    (
        "flood",
        "Sends `count` notifications, progress if there is a token and else logs, padded to `bytes` and `pauseMillis` apart.",
    ),
    ("flooded", "Returns {sent}, how far the last flood has got."),
    (
        "notify",
        "Sends `method` with `params`, in this call or `outside` it. Returns {delivered} if outside.",
    ),
    (
        "ask",
        "Sends the request `method` with `params`, in this call or `outside` it. Returns {result} or {error}.",
    ),
    ("add_tool", "Adds the tool `name` and announces the change."),
    ("forget_sessions", "Ends every HTTP session."),
    (
        "get_me",
        "Asks the GitHub API at `api` whose token it has, and fails as GitHub's server does.",
    ),
];

pub async fn call(name: &str, call: &Call) -> Outcome {
    let journal = &call.server.journal;
    let string = |name| text(call.argument(name));
    let number = |name| call.argument(name).as_u64().unwrap_or(0);
    let outside = call.argument("outside") == true;
    let spelt = |value: &str| match call.argument("backwards") == true {
        true => String::from_iter(value.chars().rev()),
        false => value.into(),
    };
    let data = match name {
        "echo" => {
            super::ledger::run(call).await;
            return Err(echo(call));
        }
        "headers" => call
            .headers
            .iter()
            .map(|(name, value)| (name.as_str(), value.to_str().ok().map(spelt)))
            .collect(),
        "env" => std::env::vars()
            .map(|(name, value)| (name, spelt(&value)))
            .collect(),
        "argv" => json!({"argv": std::env::args().collect::<Value>()}),
        "pid" => json!({"pid": std::process::id()}),
        "client" => json!({
            "stateless": call.stateless,
            "session": call.session.id,
            "initialize": *call.session.client.lock(),
            "meta": call.message.params["_meta"],
        }),
        "count" => json!({"count": call.server.count.fetch_add(1, Ordering::Relaxed) + 1}),
        "large" if number("lines") > 0 => {
            let block = text_block("x".repeat(number("bytes") as usize)).to_string();
            let blocks = vec![block; number("lines") as usize].join(",\n");
            return Err(Early::Verbatim(format!("{{\"content\":[\n{blocks}\n]}}")));
        }
        "large" => return Ok(say("x".repeat(number("bytes") as usize))),
        "read_file" => {
            let failed = |error: std::io::Error| json!({"isError": true, "content": [text_block(error.to_string())]});
            return Ok(std::fs::read_to_string(string("path")).map_or_else(failed, say));
        }
        "get_me" => return Ok(get_me(call).await),
        "hold" => {
            let key = string("key");
            let _cancellation = ReportCancellation { journal, key };
            journal.set_hold(key, Hold::Held);
            call.progress(0, 1).await;
            journal.wait_for_hold(key, Hold::Released).await;
            json!({"released": key})
        }
        "release" => {
            journal.wait_for_hold(string("key"), Hold::Held).await;
            journal.set_hold(string("key"), Hold::Released);
            json!({})
        }
        "await_hold" => {
            let state = if string("state") == "cancelled" {
                Hold::Cancelled
            } else {
                Hold::Held
            };
            journal.wait_for_hold(string("key"), state).await;
            json!({})
        }
        "received" => {
            let wanted =
                |received: &Received| string("method").is_empty() || received.is(string("method"));
            journal.wait_for(wanted).await;
            json!({"messages": journal.received().iter().filter(|one| wanted(one)).map(Received::json).collect::<Value>()})
        }
        "stderr" => {
            eprintln!("{}", string("text"));
            json!({})
        }
        "crash" => {
            eprintln!("{}", string("stderr"));
            print!("{}", string("stdout"));
            std::process::exit(call.argument("code").as_i64().unwrap_or(1) as i32)
        }
        "flood" => flood(call, number("count"), &"x".repeat(number("bytes") as usize)).await,
        "flooded" => json!({"sent": call.server.flooded.load(Ordering::Relaxed)}),
        "notify" if outside => {
            json!({"delivered": call.server.broadcast(string("method"), call.argument("params")).await})
        }
        "notify" => {
            call.notify(string("method"), call.argument("params")).await;
            json!({})
        }
        "ask" => ask(call, outside).await?,
        "add_tool" => {
            call.server.added_tools.lock().push(string("name").into());
            json!({"delivered": call.server.broadcast("notifications/tools/list_changed", &Value::Null).await})
        }
        "forget_sessions" => {
            call.server.forget_sessions();
            json!({})
        }
        _ => return Err(unknown(name).into()),
    };
    Ok(json!({"content": [text_block(data.to_string())], "structuredContent": data}))
}

async fn get_me(call: &Call) -> Value {
    let url = format!("{}/user", text(call.argument("api")));
    let header = call.headers.get("authorization");
    let authorization = header.and_then(|it| it.to_str().ok()).map_or_else(
        || {
            format!(
                "Bearer {}",
                std::env::var("GITHUB_PERSONAL_ACCESS_TOKEN").unwrap_or_default()
            )
        },
        String::from,
    );
    let asking = tokio::task::spawn_blocking(move || {
        let request = ureq::get(&url).header("authorization", authorization);
        let response = request.config().proxy(None).build().call();
        let profile = response.and_then(|mut response| response.body_mut().read_to_string());
        profile.map_err(|error| format!("failed to get user: GET {url}: {error}"))
    });
    match asking.await.unwrap_or_else(|error| Err(error.to_string())) {
        Ok(profile) => say(profile),
        Err(reason) => json!({"isError": true, "content": [text_block(reason)]}),
    }
}

fn echo(call: &Call) -> Early {
    let arguments = call.message.raw_param("arguments").unwrap_or("{}");
    let kind = if call.stateless {
        r#""resultType":"complete","#
    } else {
        ""
    };
    Early::Verbatim(format!(
        r#"{{{kind}"content":[{}],"structuredContent":{arguments}}}"#,
        text_block("echoed")
    ))
}

async fn flood(call: &Call, count: u64, padding: &str) -> Value {
    let token = call.message.meta("progressToken");
    let pause = call.argument("pauseMillis").as_u64();
    for n in 1..=count {
        if let Some(millis) = pause.filter(|_| n > 1) {
            tokio::time::sleep(std::time::Duration::from_millis(millis)).await;
        }
        tokio::task::consume_budget().await;
        call.server.flooded.store(n, Ordering::Relaxed);
        if token.is_null() {
            call.notify(
                "notifications/message",
                &json!({"level": "info", "data": {"n": n, "padding": padding}}),
            )
            .await;
        } else {
            let params =
                json!({"progressToken": token, "progress": n, "total": count, "message": padding});
            call.notify("notifications/progress", &params).await;
        }
    }
    json!({"sent": count})
}

async fn ask(call: &Call, outside: bool) -> Outcome {
    let params = call.message.params["arguments"]
        .get("params")
        .cloned()
        .unwrap_or_else(|| json!({}));
    let request = json!({"method": call.argument("method"), "params": params});
    if call.stateless {
        return Ok(
            json!({"result": call.ask(json!({"question": request}), Some("asked")).await?["question"]}),
        );
    }
    let sink = if outside {
        call.session.stream.lock().clone()
    } else {
        call.sink.clone()
    };
    Ok(call.request_on(sink, &request).await?)
}

/// A cancelled call is dropped while it still holds.
struct ReportCancellation<'a> {
    journal: &'a Journal,
    key: &'a str,
}

impl Drop for ReportCancellation<'_> {
    fn drop(&mut self) {
        if self.journal.hold(self.key) == Some(Hold::Held) {
            self.journal.set_hold(self.key, Hold::Cancelled);
        }
    }
}
