//! Malformed JSON-RPC, and batches.

use crate::support::*;

#[tokio::test]
async fn a_malformed_message_gets_the_specifications_error_and_goes_no_further() {
    let upstream = Upstream::start().await;
    let gateway = Gateway::serving(json!({"web": upstream.config()})).await;
    let client = gateway.client("web").await;
    let before = upstream.received().len();
    let too_many = json!(vec![
        json!({"jsonrpc": "2.0", "id": 1, "method": "ping"});
        101
    ])
    .to_string();
    let unclosed = "[".repeat(100_000);
    for (body, code, id) in [
        ("", -32700, None),
        (r#"{"jsonrpc":"2.0","id":1,"#, -32700, None),
        (
            r#"{"jsonrpc":"2.0","id":1,"method":"ping"} x"#,
            -32700,
            None,
        ),
        (&unclosed, -32700, None),
        ("7", -32600, None),
        ("[]", -32600, None),
        (&too_many, -32600, None),
        (r#"{"id":1,"method":"ping"}"#, -32600, Some(1)),
        (r#"{"jsonrpc":"2.0","id":1}"#, -32600, Some(1)),
        (r#"{"jsonrpc":"2.0","id":1,"method":7}"#, -32600, Some(1)),
        (
            r#"{"jsonrpc":"2.0","id":1,"method":"x","params":"y"}"#,
            -32600,
            Some(1),
        ),
        (
            r#"{"jsonrpc":"2.0","id":1,"method":"ping","Method":"x"}"#,
            -32600,
            Some(1),
        ),
        (
            r#"{"jsonrpc":"2.0","id":null,"method":"ping"}"#,
            -32600,
            None,
        ),
        (r#"{"jsonrpc":"2.0","id":{},"method":"ping"}"#, -32600, None),
    ] {
        let mut response = client.http("POST").body(body).send().await;
        let reply = response.json().await;
        assert_eq!(
            (response.status, &reply["error"]["code"], &reply["id"]),
            (400, &json!(code), &json!(id)),
            "{body:.80}"
        );
    }
    assert_eq!(upstream.received().len(), before);
    assert_eq!(client.data("count", json!({})).await["count"], 1);
}

#[tokio::test]
async fn a_batch_gets_an_answer_to_each_request() {
    let gateway = Gateway::serving(json!({"local": stdio_server(&[])})).await;
    let client = gateway.client("local").await;
    let note = json!({"jsonrpc": "2.0", "method": "x/novel"});
    let batch = json!([
        client.message(
            "tools/call",
            json!({"name": "hold", "arguments": {"key": "k"}})
        ),
        note,
        client.message(
            "tools/call",
            json!({"name": "release", "arguments": {"key": "k"}})
        ),
        7,
    ]);

    let answers = client.post(&batch).send().await.json().await;

    assert_eq!(answers.as_array().unwrap().len(), 3, "{answers}");
    assert_eq!(
        (&answers[0]["id"], &answers[1]["id"]),
        (&batch[0]["id"], &batch[2]["id"])
    );
    assert_eq!(answers[0]["result"]["structuredContent"]["released"], "k");
    assert_eq!(answers[2]["error"]["code"], -32600);
    client
        .post(&json!([note]))
        .send()
        .await
        .assert_status(202)
        .await;
    assert_eq!(client.received_by_server("x/novel").await.len(), 2);
}
