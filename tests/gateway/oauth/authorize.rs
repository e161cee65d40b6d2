//! The authorization request, and the consent page.

use super::site::*;
use crate::support::*;

#[tokio::test]
async fn a_bad_request_is_refused_without_a_redirect() {
    let site = Site::start().await;
    let long = "s".repeat(2000);
    for (name, value, error) in [
        ("client_id", "", "invalid_request"),
        ("client_id", "forgotten", "invalid_client"),
        ("redirect_uri", "", "invalid_request"),
        ("redirect_uri", "https://other.test/", "invalid_request"),
        ("response_type", "token", "unsupported_response_type"),
        ("code_challenge", "", "invalid_request"),
        ("code_challenge", "short", "invalid_request"),
        ("code_challenge_method", "", "invalid_request"),
        ("code_challenge_method", "plain", "invalid_request"),
        ("state", &long, "invalid_request"),
        ("resource", "https://other.test/mcp", "invalid_target"),
        ("resource", "https://gateway.test.x/mcp", "invalid_target"),
        ("resource", "https://gateway.test/mcp/no", "invalid_target"),
        ("resource", "https://gateway.test/mcp#x", "invalid_target"),
    ] {
        assert_refused(site.authorize(&[(name, value)]).await, 400, error).await;
        let url = site.authorize_url(&[(name, value)]);
        assert_page(site.browser("octocat").open(&url).await, 400, error).await;
    }
    let twice = site.request("GET", &(site.authorize_url(&[]) + "&state=again"));
    assert_refused(twice.send().await, 400, "invalid_request").await;
}

#[tokio::test]
async fn the_answer_has_the_state_and_the_issuer_and_keeps_the_clients_query() {
    let site = Site::start().await;
    let uri = format!("https://app.test/back?tab={}", "t".repeat(480));
    let (id, state) = (site.register(&[&uri]).await, "é &=".repeat(300));
    let asked = [
        ("client_id", &*id),
        ("redirect_uri", &uri),
        ("state", &state),
    ];
    let back = site.browser("octocat").sign_in(&asked).await;
    let location = back.header("location").unwrap();
    assert!(location.starts_with(&format!("{uri}&code=")));
    assert_eq!(parameter(&back, "state").unwrap(), state);
    assert_eq!(parameter(&back, "iss").unwrap(), ORIGIN);
}

#[tokio::test]
async fn the_consent_page_shows_the_client_as_text_and_cannot_be_framed() {
    let site = Site::start().await;
    let uri = "https://app.test/a'b?c=<d>";
    let metadata = json!({ "client_name": "<b>\"Ed\u{202e}\"</b>", "redirect_uris": [uri] });
    let client = site.try_register(metadata).await.json().await;
    let id = text(&client["client_id"]);
    let asked = [("client_id", id), ("redirect_uri", uri)];
    let mut page = site.authorize(&asked).await;
    let html = page.text().await;
    assert_contains(&html, "&lt;b&gt;&quot;Ed&quot;&lt;/b&gt;");
    assert_contains(&html, "<strong>app.test</strong>");
    assert_contains(&html, "/a&#39;b?c=%3Cd%3E");
    assert_eq!(page.header("x-frame-options"), Some("DENY"));
    assert_eq!(page.header("cache-control"), Some("no-store"));
    let policy = page.header("content-security-policy").unwrap();
    assert_contains(policy, "frame-ancestors 'none'");
    let cookie = page.header("set-cookie").unwrap();
    assert!(cookie.starts_with("__Host-") && cookie.ends_with("HttpOnly; SameSite=Lax; Secure"));
}

#[tokio::test]
async fn denying_tells_the_client_and_goes_to_no_provider() {
    let site = Site::start().await;
    let mut browser = site.browser("octocat");
    let form = browser.consent_form(&[], "deny").await;
    let back = browser.send(form).await;
    assert!(back.header("location").unwrap().starts_with(REDIRECT));
    assert_eq!(parameter(&back, "error").unwrap(), "access_denied");
    assert_eq!(parameter(&back, "iss").unwrap(), ORIGIN);
    assert_eq!(parameter(&back, "code"), None);
}

#[tokio::test]
async fn consent_counts_only_from_the_browser_and_the_page_that_were_asked() {
    let site = Site::start().await;
    let (mut first, mut second) = (site.browser("octocat"), site.browser("hubot"));
    let form = first.consent_form(&[], "allow").await;
    assert_page(second.send(form.clone()).await, 400, "another browser").await;
    second.consent_form(&[], "allow").await;
    assert_page(second.send(form.clone()).await, 400, "another browser").await;
    let elsewhere = form.clone().header("origin", "http://localhost:1");
    assert_page(first.send(elsewhere).await, 400, "another browser").await;
    assert_eq!(first.send(form).await.status, 303);
}

#[tokio::test]
async fn a_providers_link_does_not_sign_in_a_browser_that_never_consented() {
    let site = Site::start().await;
    let to_provider = site.browser("octocat").allow(&[]).await;
    let page = site.browser("hubot").follow(to_provider).await;
    assert_page(page, 400, "another browser").await;
    assert!(site.github.state().access_tokens.is_empty());
}

#[tokio::test]
async fn two_tabs_sign_in_side_by_side() {
    let site = Site::start().await;
    let mut browser = site.browser("octocat");
    let first = browser.consent_form(&[("state", "1")], "allow").await;
    let second = browser.consent_form(&[("state", "2")], "allow").await;
    let away = [browser.send(first).await, browser.send(second).await];
    for (away, state) in away.into_iter().zip(["1", "2"]) {
        let back = browser.follow(away).await;
        assert_eq!(parameter(&back, "state").unwrap(), state);
        assert!(parameter(&back, "code").is_some());
    }
}

#[tokio::test]
async fn requests_are_bounded_in_size_and_kind() {
    let site = Site::start().await;
    let large = "x".repeat(17 << 10);
    let form = site.form("/oauth/token", &[("code", &large)]);
    for (response, status) in [
        (site.try_register(&large).await, 413),
        (form.send().await, 413),
        (site.authorize(&[("scope", &large)]).await, 414),
        (site.request("GET", "/oauth/token").send().await, 405),
    ] {
        assert_refused(response, status, "invalid_request").await;
    }
    let json = site.request("POST", "/oauth/token").body("{}");
    assert_refused(json.send().await, 400, "invalid_request").await;
}

#[tokio::test]
async fn one_address_is_rate_limited_and_others_are_not() {
    let site = Site::start().await;
    let from = |address| {
        let request = site.request("GET", "/oauth/jwks");
        request.header("x-forwarded-for", address).send()
    };
    for _ in 0..600 {
        assert_eq!(from("192.0.2.1").await.status, 200);
    }
    let refused = from("192.0.2.1").await;
    assert_eq!(refused.header("retry-after"), Some("60"));
    assert_refused(refused, 429, "temporarily_unavailable").await;
    site.sign_in("octocat", &[]).await;
}
