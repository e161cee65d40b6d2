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
