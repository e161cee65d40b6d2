//! Two tools before the login, the server's own after it, and two again after revocation.

use futures_util::future::join_all;

use super::*;

async fn changes(client: &Client) -> Response {
    if client.era == Era::Handshake {
        return client.listen().await;
    }
    let wanted = json!({"notifications": {"toolsListChanged": true}});
    let mut stream = client.open("subscriptions/listen", wanted).await;
    stream.next().await;
    stream
}

async fn tools_change(stream: &mut Response) {
    while stream.next().await["method"] != "notifications/tools/list_changed" {}
}

async fn there_and_back(server: Value, era: Era, path: &str) {
    let desk = Desk::with(server).await;
    let client = desk.gateway.client_at(era, path).connect().await;
    let two_tools = TWO_TOOLS.map(|tool| named(&client, tool));
    let mut stream = changes(&client).await;
    assert_eq!(client.tool_names().await, two_tools);
    assert_contains(failure(&client, "echo").await, "Call auth_login");

    desk.log_in(&client, "octocat").await;
    tools_change(&mut stream).await;
    let tools = client.tool_names().await;
    assert!(tools.contains(&named(&client, "echo")) && !tools.contains(&two_tools[0]));
    assert_eq!(desk.get_me(&client).await, "octocat");

    drop(stream);
    let mut stream = changes(&client).await;
    desk.github.state().revoke();
    assert_contains(desk.get_me(&client).await, "revoked or has expired");
    tools_change(&mut stream).await;
    assert_eq!(client.tool_names().await, two_tools);

    desk.log_in(&client, "hubot").await;
    assert_eq!(desk.get_me(&client).await, "hubot");
}

async fn for_every_client(server: Value) {
    let ways = CLIENT_ERAS.map(|era| ["/mcp/gh", "/mcp"].map(|path| (era, path)));
    let ways = ways.into_iter().flatten();
    join_all(ways.map(|(era, path)| there_and_back(server.clone(), era, path))).await;
}

#[tokio::test]
async fn a_stdio_server_appears_with_the_login_and_goes_with_the_token() {
    for_every_client(stdio_server(&[])).await;
}

#[tokio::test]
async fn an_http_server_appears_with_the_login_and_goes_with_the_token() {
    for_every_client(Upstream::start().await.config()).await;
}

#[tokio::test]
async fn a_stateless_server_appears_with_the_login_and_goes_with_the_token() {
    for_every_client(stdio_server(&["--era", "stateless"])).await;
}

#[tokio::test]
async fn nothing_reaches_or_starts_a_server_before_the_login() {
    let (upstream, local) = (Upstream::start().await, Desk::stdio().await);
    let remote = Desk::with(upstream.config()).await;
    for Desk { gateway, .. } in [&local, &remote] {
        let client = gateway.client("gh").await;
        assert_eq!(client.server["capabilities"]["tools"]["listChanged"], true);
        let stateless = gateway.client_in(Era::Stateless, "gh").await;
        let found = stateless.request("server/discover", json!({})).await;
        assert_eq!(found["capabilities"], client.server["capabilities"]);
        let _streams = (changes(&client).await, changes(&stateless).await);
        let level = json!({"level": "info"});
        client.request("logging/setLevel", level).await;
        let prompts = client.request("prompts/list", json!({})).await;
        assert_eq!(prompts["prompts"], json!([]));
        let read = client.try_request("resources/read", json!({"uri": "a:b"}));
        assert_contains(read.await.unwrap_err().text(), "auth_login");
        said(&client, "auth_login").await;

        let health = gateway.health().await;
        assert_eq!(health["status"], "healthy");
        assert_eq!(health["servers"]["gh"]["status"], "stopped");
    }
    assert!(upstream.received().is_empty());
    assert!(!local.gateway.home().join("pids").exists());
}

#[tokio::test]
async fn a_session_from_before_the_login_gets_the_servers_features() {
    let upstream = Upstream::start().await;
    upstream.intercept(|request| {
        let error = json!({"code": -32601, "message": "Method not found"});
        let body = json!({"jsonrpc": "2.0", "id": request.json()["id"], "error": error});
        let reply = hyper::Response::builder().header("content-type", "application/json");
        (request.is("prompts/list"))
            .then(|| Override::Respond(reply.body(body.to_string()).unwrap()))
    });
    let desk = Desk::with(upstream.config()).await;
    let client = desk.client().await;
    let mut stream = client.listen().await;
    let level = json!({"level": "error"});
    client.request("logging/setLevel", level.clone()).await;
    desk.log_in(&client, "octocat").await;

    assert_eq!(
        upstream.messages("logging/setLevel")[0].json()["params"],
        level
    );
    let prompts = client.request("prompts/list", json!({})).await;
    assert_eq!(prompts["prompts"], json!([]));
    client
        .request("resources/subscribe", json!({"uri": "test://a"}))
        .await;
    eventually("the server's stream", async || {
        client.data("notify", update_of("test://a")).await["delivered"] != 0
    })
    .await;
    while stream.next().await["method"] != "notifications/resources/updated" {}
}

#[tokio::test]
async fn the_tools_list_spares_the_two_tools_and_holds_after_the_login() {
    let mut server = stdio_server(&[]);
    server["tools"] = json!(["echo"]);
    let desk = Desk::with(server).await;
    let listed = &desk.gateway.document["mcpServers"]["gh"]["tools"];
    assert_eq!(*listed, json!(["echo", "auth_login", "auth_verify"]));
    let client = desk.client().await;
    assert_eq!(client.tool_names().await, TWO_TOOLS);
    desk.log_in(&client, "octocat").await;
    assert_eq!(client.tool_names().await, ["echo"]);
    let denial = client.try_call("pid", json!({})).await.unwrap_err();
    assert_contains(denial.text(), "not allowed");
}

async fn two_callers() -> (Desk, [Client; 2]) {
    let github = GitHubLogin::start().await;
    let mut server = stdio_server(&["--pid-file", "pids"]);
    server["login"] = login_at(&github);
    let keys = ["key-of-the-first", "key-of-the-second"];
    let policies: Value = keys
        .iter()
        .map(|key| (*key, json!({"servers": ["gh"]})))
        .collect();
    let settings = json!({"agentIds": keys, "agentPolicies": policies});
    let config = json!({"mcpServers": {"gh": server}, "gateway": settings});
    let gateway = Gateway::with(config).start().await;
    let url = format!("{}/mcp/gh", gateway.url);
    let clients = keys.map(|key| Client::new(&url, Some(key), Era::Stateless));
    (Desk { github, gateway }, clients)
}

#[tokio::test]
async fn a_server_that_fails_after_any_callers_login_comes_back_without_a_call() {
    for caller in 0..2 {
        let (desk, clients) = two_callers().await;
        desk.log_in(&clients[caller], "octocat").await;
        let crash = clients[caller].try_call("crash", json!({})).await;
        crash.unwrap_err();
        eventually("the server to run again", async || {
            started_pids(desk.gateway.home().join("pids")).len() == 2
                && desk.gateway.health().await["servers"]["gh"]["status"] == "running"
        })
        .await;
    }
}

#[tokio::test]
async fn one_callers_login_is_not_anothers() {
    let (desk, [first, second]) = two_callers().await;
    desk.log_in(&first, "octocat").await;
    assert_eq!(second.tool_names().await, TWO_TOOLS);
    assert_contains(failure(&second, "auth_verify").await, "auth_login first");
    desk.log_in(&second, "hubot").await;
    assert_eq!(desk.get_me(&first).await, "octocat");
    assert_eq!(desk.get_me(&second).await, "hubot");
}

#[tokio::test]
async fn a_server_that_cannot_start_says_so_at_the_login() {
    let desk = Desk::with(stdio_server(&["--require-file", "absent"])).await;
    let client = desk.client().await;
    said(&client, "auth_login").await;
    desk.answer(Ok("octocat"));
    let reason = failure(&client, "auth_verify").await;
    assert_contains(&reason, "@octocat, but the server did not start");
    assert_contains(&reason, "the required file is missing");
}
