//! A 2026-07-28 server that streams `application/json`, one message to a line.

use crate::support::*;

/// What a client gets for a call that the server answers with `body`, in chunks.
async fn messages_for(body: fn(&Value) -> String) -> Vec<Value> {
    let upstream = Upstream::with(Options {
        era: Era::Stateless,
        ..Options::default()
    })
    .await;
    let gateway = Gateway::serving(json!({"web": upstream.config()})).await;
    upstream.intercept(move |received| {
        received.is("tools/call").then(|| {
            let response = hyper::Response::builder()
                .header("content-type", "application/json")
                .header("transfer-encoding", "chunked");
            let answer = json!({"jsonrpc": "2.0", "id": received.json()["id"], "result": {"a": 1}});
            Override::Respond(response.body(body(&answer)).unwrap())
        })
    });
    let client = gateway.client_in(Era::Stateless, "web").await;
    let mut response = client.open("tools/call", json!({"name": "echo"})).await;
    response.messages().await
}

#[tokio::test]
async fn notifications_on_lines_before_the_answer_are_relayed() {
    let messages = messages_for(|answer| {
        let note = json!({"jsonrpc": "2.0", "method": "notifications/note"});
        format!("{note}\n{note}\r\n{answer}\n")
    })
    .await;
    assert_eq!(messages.len(), 3);
    assert_eq!(messages[1]["method"], "notifications/note");
    assert_eq!(messages[2]["result"], json!({"a": 1}));
}

#[tokio::test]
async fn an_answer_that_spans_lines_is_one_message() {
    let messages = messages_for(|answer| format!("{answer:#}")).await;
    assert_eq!(messages.len(), 1);
    assert_eq!(messages[0]["result"], json!({"a": 1}));
}
