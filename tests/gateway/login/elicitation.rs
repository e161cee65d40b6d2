//! The URL and the code, shown by the client.

use super::*;

async fn log_in_answering(era: Era, modes: Value, action: &str) -> (Desk, Vec<Value>, String) {
    let desk = Desk::stdio().await;
    desk.github.state().device.approves_at_once = true;
    let mut client = desk.gateway.client_at(era, "/mcp");
    client.capabilities = json!({"elicitation": modes});
    let (client, answer) = (client.connect().await, json!({"action": action}));
    let (questions, reply) = client.converse("gh___auth_login", json!({}), &answer).await;
    (desk, questions, text_of(&reply["result"]))
}

#[tokio::test]
async fn a_client_with_url_elicitation_logs_in_with_one_call() {
    for era in CLIENT_ERAS {
        let (desk, questions, said) = log_in_answering(era, json!({"url": {}}), "accept").await;
        let params = &questions[0]["params"];
        assert_eq!(params["mode"], "url");
        assert_eq!(params["url"], format!("{}/login/device", desk.github.url));
        assert_eq!(params["elicitationId"].is_string(), era == Era::Handshake);
        assert_contains(params["message"].to_string(), &desk.newest_code());
        assert_contains(said, "authenticated as @octocat");
    }
}

#[tokio::test]
async fn a_client_that_declines_or_has_only_forms_gets_the_code_as_text() {
    for era in CLIENT_ERAS {
        for (modes, asked) in [(json!({"url": {}}), 1), (json!({"form": {}}), 0)] {
            let (desk, questions, said) = log_in_answering(era, modes, "decline").await;
            assert_eq!(questions.len(), asked);
            assert_contains(said, &format!("Enter code: {}", desk.newest_code()));
        }
    }
}

/// A call to `auth_login` that has just asked its question.
async fn asked() -> (Desk, Client, Response, Value) {
    let desk = Desk::with_timeout("4s").await;
    desk.await_code().await;
    let mut client = desk.gateway.client_at(Era::Handshake, "/mcp/gh");
    client.capabilities = json!({"elicitation": {"url": {}}});
    let client = client.connect().await;
    let login = json!({"name": "auth_login"});
    let mut call = client.open("tools/call", login).await;
    let question = call.next().await;
    assert_eq!(question["method"], "elicitation/create");
    (desk, client, call, question)
}

#[tokio::test]
async fn an_unanswered_elicitation_is_withdrawn_at_the_deadline() {
    let (_desk, _client, mut call, question) = asked().await;
    let notice = call.next().await;
    assert_eq!(notice["method"], "notifications/cancelled");
    assert_eq!(notice["params"]["requestId"], question["id"]);
    assert_contains(text_of(&call.reply().await["result"]), "Enter code");
}

#[tokio::test]
async fn the_client_that_accepted_hears_when_the_login_ends_in_a_later_call() {
    let cases = [(Ok("octocat"), true), (Err("access_denied"), false)];
    let cases = cases.map(async |(answer, verifies_itself)| {
        let (desk, client, mut call, question) = asked().await;
        client.answer(&question, json!({"action": "accept"})).await;
        assert_contains(text_of(&call.next().await["result"]), "Enter code");
        let mut stream = client.listen().await;
        desk.answer(answer);
        let verifier = match verifies_itself {
            true => client,
            false => desk.client().await,
        };
        let mut heard = Vec::new();
        eventually("the login to end", async || {
            let verify = json!({"name": "auth_verify"});
            let mut call = verifier.open("tools/call", verify).await;
            heard = call.messages().await;
            !text_of(&heard.pop().unwrap()["result"]).contains("Still waiting")
        })
        .await;
        if !verifies_itself {
            assert!(heard.is_empty(), "{heard:?}");
            heard.push(stream.next().await);
        }
        assert_eq!(heard[0]["method"], "notifications/elicitation/complete");
        let id = &question["params"]["elicitationId"];
        assert_eq!(heard[0]["params"]["elicitationId"], *id);
    });
    futures_util::future::join_all(cases).await;
}
