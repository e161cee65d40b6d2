//! Which requests are relayed, and what is left of their replies.

use super::*;

#[tokio::test]
async fn a_list_loses_its_failing_items_and_a_single_one_is_refused_with_the_reason() {
    let api = api().await;
    let proxy = with_policy(&api, APPROVED).await;
    assert_eq!(
        get(&proxy, "/api/v3/repos/acme/app/issues")
            .send()
            .await
            .json()
            .await,
        json!([issue(1, "MEMBER")])
    );
    let mut single = get(&proxy, "/repos/acme/app/issues/2").send().await;
    single.assert_status(403).await;
    let message = single.json().await["message"].as_str().unwrap().to_owned();
    assert!(
        message.starts_with("DIFC policy violation:") && message.contains("`trusted-users`"),
        "{message}"
    );
    assert_contains(logged(&proxy, "rpc-messages.jsonl"), "acme/app/issues/2");
}

#[tokio::test]
async fn a_search_that_could_reach_withheld_repositories_counts_only_what_is_shown() {
    let api = api().await;
    let proxy = with_policy(&api, APPROVED).await;
    for (query, count) in [
        ("repo:acme/app+label:%22good+first%22", 6),
        ("a", 0),
        ("org:acme", 0),
        ("repo:acme/app+org:acme", 0),
        ("(repo:acme/app)OR(a)", 0),
        ("NOT+repo:acme/app", 0),
        ("repo:acme/app+a%22b+repo:acme/vault", 0),
    ] {
        let mut response = get(&proxy, &format!("/search/issues?q={query}"))
            .send()
            .await;
        assert_eq!(
            response.json().await,
            json!({"total_count": count, "items": []}),
            "{query}"
        );
    }
}

#[tokio::test]
async fn a_repository_comes_without_its_clone_token_and_its_private_relatives() {
    let api = Upstream::start().await;
    let repo = |name: &str, token: &str| json!({"full_name": format!("acme/{name}"), "private": name == "vault", "temp_clone_token": token});
    api.intercept(move |_| {
        let mut body = repo("app", "a-token");
        (body["parent"], body["template_repository"]) =
            (repo("base", "a-token"), repo("vault", "a-token"));
        Some(json_reply(200, &[], &body))
    });
    for (policy, template) in [(APPROVED, Value::Null), (ANYTHING, repo("vault", ""))] {
        let proxy = with_policy(&api, policy).await;
        let mut expected = repo("app", "");
        (expected["parent"], expected["template_repository"]) = (repo("base", ""), template);
        assert_eq!(
            get(&proxy, "/repos/acme/app").send().await.json().await,
            expected
        );
    }
}

#[tokio::test]
async fn a_commit_can_be_read_as_text_and_a_name_keeps_its_encoded_slash() {
    let api = api().await;
    let proxy = with_policy(&api, APPROVED).await;
    for media in [
        "application/vnd.github.sha",
        "application/vnd.github.v3.diff; charset=utf-8",
    ] {
        let request = get(&proxy, "/repos/acme/app/commits/main").header("accept", media);
        // As a commit's JSON, this reply would be refused.
        assert_eq!(
            request.send().await.json().await,
            json!({"path": "/repos/acme/app/commits/main"})
        );
    }
    for (asked, sent) in [
        ("labels/kind%2Fbug", "labels/kind%2Fbug"),
        ("commits/main%2Fstatus", "commits/main/status"),
    ] {
        get(&proxy, &format!("/repos/acme/app/{asked}"))
            .send()
            .await;
        assert_eq!(
            targets(&api).pop().unwrap(),
            format!("/repos/acme/app/{sent}")
        );
    }
}

#[tokio::test]
async fn a_path_is_judged_as_github_will_decode_it() {
    let api = api().await;
    let proxy = with_policy(&api, r#"{"repos":["acme/app"],"min-integrity":"approved"}"#).await;
    for (target, status) in [
        ("/repos/acme/%76ault/labels", 403),
        ("/repos/acme%2Fvault/labels", 403),
        ("/repos/acme/app/%2e%2e/vault/labels", 400),
        ("/repos/acme/app/contents/..%2F..%2Fvault/labels", 400),
        ("/repos/acme/app/contents/%252e%252e/vault", 403),
        ("/repos/acme/app//labels", 400),
        ("/repos/acme/app/labels%0a", 400),
        ("/repos/acme/app%3F/labels", 403),
        ("/REPOS/acme/vault/labels", 403),
        ("/repos/acme/app/issues/2.json", 403),
        ("/repos/acme/app/commits/abcdef1.diff", 403),
        ("/repos/acme/app/compare/main...someone:topic", 403),
        ("/repos/acme/app/contents/a?r%65f=refs/pull/1/head", 403),
        ("/repos/acme/app/contents/a?ref=main&ref=abcdef1", 400),
        ("/repos/acme/app/contents/a?ref[]=abcdef1", 400),
        ("/search/code?q=repo%3Aacme%2Fvault", 403),
        ("/repositories/7/labels", 403),
        ("/users/someone", 403),
        ("/user/emails", 403),
        ("/repos/acme/app/novelty", 403),
    ] {
        assert_eq!(get(&proxy, target).send().await.status, status, "{target}");
    }
    let is_relayed =
        |request: &Received| request.header("authorization") == Some(&format!("token {TOKEN}"));
    assert!(!api.received().iter().any(is_relayed));

    let mut response = get(
        &proxy,
        "/repos/acme/%61pp/contents/a%20b%3F/?x=1;ref=abcdef1",
    )
    .send()
    .await;
    response.assert_status(200).await;
    assert_eq!(
        targets(&api).pop().unwrap(),
        "/repos/acme/app/contents/a%20b%3F?x=1%3Bref%3Dabcdef1"
    );
}

#[tokio::test]
async fn nothing_that_writes_is_sent() {
    let api = api().await;
    let proxy = with_policy(&api, ANYTHING).await;
    let mutation = "mutation M { addStar(input: {starrableId: \"1\"}) { clientMutationId } }";
    let verbs = ["POST", "PUT", "PATCH", "DELETE"]
        .map(|verb| Request::new(verb, &format!("{}/repos/acme/app/issues", proxy.url)));
    let queries = [
        json!({"query": format!("# query\n{mutation}")}),
        json!({"query": format!("query Q {{ id }} {mutation}"), "operationName": "M"}),
        json!({"query": "subscription { id }"}),
    ];
    for request in verbs
        .into_iter()
        .chain(queries.map(|body| graphql(&proxy, body)))
    {
        assert_eq!(
            problem(request).await,
            (403, "github_api_write_denied".into())
        );
    }
    assert!(api.received().is_empty());

    graphql(
        &proxy,
        json!({"query": format!("{mutation} query Q {{ id }}"), "operationName": "Q"}),
    )
    .send()
    .await;
    assert_eq!(
        api.received()[0].json()["query"].as_str().unwrap().trim(),
        "query Q { id }"
    );
}

#[tokio::test]
async fn a_query_that_is_malformed_or_past_a_limit_is_not_sent() {
    let api = api().await;
    let proxy = with_policy(&api, ANYTHING).await;
    let query = |text: String| json!({"query": text}).to_string();
    let nested = |open: &str, close: &str, depth| open.repeat(depth) + "a" + &close.repeat(depth);
    for (body, status, said) in [
        ("[]".into(), 400, "`query` is a string"),
        (query("{ a".into()), 400, "not valid at byte"),
        (
            query("query A { a } query B { b }".into()),
            400,
            "`operationName`",
        ),
        (query("{ mcpGuard_0: a }".into()), 400, "no alias may begin"),
        (
            query(format!("{{ {}: a }}", "a".repeat(257))),
            400,
            "256 bytes",
        ),
        (
            query(format!("{{ {} }}", "a{b}".repeat(5001))),
            400,
            "5000 fields",
        ),
        (
            query(format!(
                r#"query($q: String = "{}") {{ search(query: $q) {{ a }} }}"#,
                "q".repeat(4097)
            )),
            400,
            "4096 bytes",
        ),
        (
            query("{ ...F } fragment F on Query { a } fragment F on Query { b }".into()),
            400,
            "same name",
        ),
        (query(nested("{ a ", "}", 20_000)), 400, "64 levels"),
        (
            query(format!("{{ a(b: {}) }}", nested("[", "]", 20_000))),
            400,
            "64 levels",
        ),
        (
            query(format!("{{ a(b: {}) }}", nested("{c:", "}", 20_000))),
            400,
            "64 levels",
        ),
        (
            query(format!("query($a: {}) {{ a }}", nested("[", "]", 20_000))),
            400,
            "64 levels",
        ),
        (
            query(format!("{{ {} }}", "a ".repeat(100_000))),
            400,
            "100000 tokens",
        ),
    ] {
        let mut response = graphql(&proxy, body).send().await;
        response.assert_status(status).await;
        assert_contains(response.text().await, said);
    }
    let announced = graphql(&proxy, "").header("content-length", "1048577");
    assert_eq!(announced.send().await.status, 413);
    assert!(api.received().is_empty());
}

#[tokio::test]
async fn read_only_refuses_all_but_plain_requests_on_known_routes() {
    let api = api().await;
    let proxy =
        listening(proxy(&api, &["--policy", ANYTHING]).env("MCP_GATEWAY_PROXY_READ_ONLY", "1"))
            .await;
    let labels = || get(&proxy, "/repos/acme/app/labels");
    for request in [
        get(&proxy, "/novelty"),
        get(&proxy, "/repos/acme/%61pp/labels"),
        get(&proxy, "/repos/acme/app/labels?_method=DELETE"),
        labels().header("x-http-method-override", "DELETE"),
        labels().body("{}"),
    ] {
        assert_eq!(problem(request).await, (403, "read_only_denied".into()));
    }
    labels().send().await.assert_status(200).await;
}

#[tokio::test]
async fn an_asset_is_public_only_if_a_published_release_has_it() {
    let api = Upstream::start().await;
    api.intercept(|request| {
        let asset = |id: u32, tag: &str| json!({"id": id, "browser_download_url": format!("https://github.com/acme/app/releases/download/{tag}/a.zip")});
        let body = match request.target.strip_prefix("/repos/acme/app")? {
            "" => json!({"full_name": "acme/app", "private": false}),
            "/releases/assets/1" => asset(1, "v1"),
            "/releases/assets/2" => asset(2, "untagged-1"),
            // A draft can be for a tag that a published release has.
            "/releases/assets/3" => asset(3, "v1"),
            "/releases/tags/v1" | "/releases/1" => json!({"draft": false, "assets": [asset(1, "v1")]}),
            "/releases/2" => json!({"draft": true}),
            "/releases/1/assets" | "/releases/2/assets" => json!([]),
            _ => return Some(status(404, &[])),
        };
        Some(json_reply(200, &[], &body))
    });
    let proxy = with_policy(&api, APPROVED).await;
    for (path, status) in [
        ("assets/1", 200),
        ("assets/2", 403),
        ("assets/3", 403),
        ("1/assets", 200),
        ("2/assets", 403),
    ] {
        let response = get(&proxy, &format!("/repos/acme/app/releases/{path}"))
            .send()
            .await;
        assert_eq!(response.status, status, "{path}");
    }
}
