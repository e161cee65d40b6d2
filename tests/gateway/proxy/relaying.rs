//! What passes between the client and GitHub, besides items.

use super::*;

#[tokio::test]
async fn a_clients_token_goes_with_its_request_and_look_ups_prefer_the_proxys() {
    let api = api().await;
    let own = format!("token {TOKEN}");
    for (token, of_look_up) in [
        (TOKEN, format!("Bearer {TOKEN}")),
        ("", "Bearer of-the-client".into()),
    ] {
        let proxy = listening(proxy(&api, &["--policy", APPROVED]).env("GH_TOKEN", token)).await;
        let request =
            get(&proxy, "/repos/acme/app/labels").header("authorization", "token of-the-client");
        let request = request
            .header("cookie", "a=1")
            .header("x-http-method-override", "DELETE");
        request
            .header("x-github-api-version", "2022-11-28")
            .send()
            .await
            .assert_status(200)
            .await;
        get(&proxy, "/zen").send().await.assert_status(200).await;
        let received = api.received();
        let [look_up, sent, bare] = &received[received.len() - 3..] else {
            unreachable!()
        };
        assert_eq!(
            [look_up, sent, bare].map(|request| request.header("authorization")),
            [
                Some(&*of_look_up),
                Some("token of-the-client"),
                (token == TOKEN).then_some(&*own)
            ]
        );
        let mut names = Vec::from_iter(sent.headers.keys().map(|name| name.as_str()));
        names.sort();
        assert_eq!(
            names,
            [
                "accept",
                "authorization",
                "host",
                "user-agent",
                "x-github-api-version"
            ]
        );
    }
}

#[tokio::test]
async fn links_lead_back_through_the_proxy_and_no_redirect_is_followed() {
    let (api, elsewhere) = (api().await, api().await);
    let proxy = with_policy(&api, ANYTHING).await;
    let (base, other) = (
        base_of(&api).to_owned(),
        format!("{}/log", base_of(&elsewhere)),
    );
    for (location, expected) in [
        (
            format!("{base}/repositories/1/labels"),
            "http://localhost:1/api/v3/repositories/1/labels".into(),
        ),
        (other.clone(), other.clone()),
        (format!("{base}0/x"), format!("{base}0/x")),
    ] {
        let link = format!(r#"<{base}/a?page=2>; rel="next", <{other}>; rel="last""#);
        api.intercept(move |_| {
            Some(status(
                302,
                &[
                    ("location", &location),
                    ("link", &link),
                    ("set-cookie", "a=1"),
                    ("x-ratelimit-used", "3"),
                ],
            ))
        });
        let response = get(&proxy, "/api/v3/repos/acme/app/labels")
            .header("host", "localhost:1")
            .send()
            .await;
        assert_eq!(
            ["location", "link", "set-cookie", "x-ratelimit-used"]
                .map(|name| response.header(name)),
            [
                Some(&*expected),
                Some(&format!(
                    r#"<http://localhost:1/api/v3/a?page=2>; rel="next", <{other}>; rel="last""#
                )),
                None,
                Some("3")
            ]
        );
    }
    assert!(elsewhere.received().is_empty());
}

#[tokio::test]
async fn a_rate_limit_says_when_to_try_again_and_a_dead_api_is_a_502() {
    let api = api().await;
    let proxy = with_policy(&api, ANYTHING).await;
    for (code, headers, expected) in [
        (429, vec![], Some("60")),
        (403, vec![("retry-after", "7")], Some("7")),
        (
            403,
            vec![("x-ratelimit-remaining", "0"), ("x-ratelimit-reset", "1")],
            Some("1"),
        ),
        (404, vec![], None),
    ] {
        api.intercept(move |_| Some(status(code, &headers)));
        let response = get(&proxy, "/repos/acme/app/issues").send().await;
        assert_eq!(
            (response.status, response.header("retry-after")),
            (code, expected)
        );
    }
    api.intercept(|_| Some(Override::HangUp));
    assert_eq!(
        problem(get(&proxy, "/zen")).await,
        (502, "bad_gateway".into())
    );
}

#[tokio::test]
async fn meta_gets_a_version_only_if_it_has_none() {
    let api = api().await;
    let proxy = with_policy(&api, APPROVED).await;
    for (stated, expected) in [
        (json!({}), "999.0.0"),
        (json!({"installed_version": "3.17.1"}), "3.17.1"),
    ] {
        api.intercept(move |_| Some(json_reply(200, &[], &stated)));
        assert_eq!(
            get(&proxy, "/api/v3/meta").send().await.json().await["installed_version"],
            expected
        );
    }
}

#[tokio::test]
async fn an_enterprise_servers_paths_are_used_upstream() {
    let api = api().await;
    let url = format!("{}/api/v3/", base_of(&api));
    let proxy = listening(proxy(
        &api,
        &["--policy", ANYTHING, "--github-api-url", &url],
    ))
    .await;
    get(&proxy, "/zen").send().await;
    graphql(&proxy, json!({"query": "{ rateLimit { cost } }"}))
        .send()
        .await;
    assert_eq!(targets(&api), ["/api/v3/zen", "/api/graphql"]);
}

#[tokio::test]
async fn a_reply_with_nothing_withheld_is_githubs_own_bytes() {
    let api = api().await;
    let proxy = with_policy(&api, ANYTHING).await;
    const TEXT: &str = "[ {\"title\": \"\\u00e9\", \"n\": 1.10} ]\n";
    api.intercept(|_| Some(Override::Respond(hyper::Response::new(TEXT.into()))));
    assert_eq!(
        get(&proxy, "/repos/acme/app/issues")
            .send()
            .await
            .text()
            .await,
        TEXT
    );
}

#[tokio::test]
async fn every_api_link_in_json_leads_back_and_text_and_files_stay_as_they_are() {
    let api = api().await;
    let proxy = with_policy(&api, ANYTHING).await;
    let base = base_of(&api);
    let reply = |base: &str, usual: &str| {
        let written = format!(r#"{0}/a {{"url":"{0}/a"}}"#, base_of(&api));
        json!({
            "archive_download_url": format!("{base}/a/zip"),
            "url": format!("{usual}/a"),
            "github/alertUrl": format!("{base}/a"),
            "_links": {"self": format!("{base}/a"), "commits": {"href": format!("{base}/a{{/sha}}")}},
            "body": written,
            "html_url": "https://api.github.com.example/a",
        })
    };
    let (sent, own) = (reply(base, "https://api.github.com"), &proxy.url);
    for (code, media, expected) in [
        (200, "application/json; charset=utf-8", reply(own, own)),
        (301, "application/json", reply(own, own)),
        (200, "application/vnd.github.html+json", reply(own, own)),
        (200, "text/plain", sent.clone()),
    ] {
        let body = sent.to_string();
        api.intercept(move |_| {
            let head = hyper::Response::builder()
                .status(code)
                .header("content-type", media);
            Some(Override::Respond(head.body(body.clone()).unwrap()))
        });
        for path in ["/repos/acme/app/contents/a", "/licenses", "/novelty"] {
            let passed = get(&proxy, path).send().await.text().await;
            assert_eq!(passed, expected.to_string(), "{code} {media} {path}");
        }
    }
    for (form, expected) in [
        ("param=raw", sent.clone()),
        ("param=raw; format=json", reply(own, own)),
    ] {
        let (body, given) = (sent.clone(), format!("github.v3; {form}"));
        api.intercept(move |_| Some(json_reply(200, &[("x-github-media-type", &given)], &body)));
        let raw = get(&proxy, "/repos/acme/app/contents/a")
            .header("accept", "application/vnd.github.raw");
        assert_eq!(raw.send().await.json().await, expected, "{form}");
    }
}

#[tokio::test]
async fn another_sites_page_gets_nothing() {
    let api = api().await;
    let flags = ["--policy", ANYTHING, "--allowed-host=a.test,*.b.test"];
    let proxy = listening(proxy(&api, &flags)).await;
    for (header, value) in [
        ("host", "other.example:8080"),
        ("host", "x.y.b.test"),
        ("origin", "http://other.example"),
        ("origin", "null"),
    ] {
        let request = get(&proxy, "/repos/acme/app/labels").header(header, value);
        assert_eq!(problem(request).await, (403, "host_denied".into()));
    }
    assert!(api.received().is_empty());
    for host in [
        "localhost:18443",
        "awmg-cli-proxy:18443",
        "awmg-proxy",
        "host.docker.internal:18443",
        "172.17.0.1:18443",
        "A.test",
        "x.b.test",
    ] {
        let request = get(&proxy, "/repos/acme/app/labels").header("host", host);
        request.send().await.assert_status(200).await;
    }
}

#[tokio::test]
async fn a_read_that_github_hangs_up_on_is_sent_again() {
    let github = Upstream::start().await;
    let mut requests = 0;
    github.intercept(move |_| {
        requests += 1;
        Some(if requests % 2 == 1 {
            Override::HangUp
        } else {
            json_reply(200, &[], &json!({}))
        })
    });
    let open = r#"{"allow-only": {"repos": "all", "min-integrity": "none"}}"#;
    let proxy = listening(proxy(&github, &["--policy", open])).await;
    for _ in 0..3 {
        get(&proxy, "/rate_limit")
            .send()
            .await
            .assert_status(200)
            .await;
    }
}
