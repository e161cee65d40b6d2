//! Redeeming an authorization code.

use futures_util::future::join_all;

use super::site::*;

#[tokio::test]
async fn a_code_is_bound_to_its_verifier_client_and_redirect_and_a_miss_spends_it() {
    let site = Site::start().await;
    let other = site.register(&[REDIRECT]).await;
    for change in [
        ("code_verifier", ""),
        ("code_verifier", CHALLENGE),
        ("client_id", &other),
        ("redirect_uri", "http://127.0.0.1:8888/callback"),
    ] {
        let code = site.code("octocat", &[]).await;
        assert_refused(site.redeem(&code, &[change]).await, 400, "invalid_grant").await;
        assert_refused(site.redeem(&code, &[]).await, 400, "invalid_grant").await;
    }
    let password = site.redeem("c", &[("grant_type", "password")]).await;
    assert_refused(password, 400, "unsupported_grant_type").await;
}

#[tokio::test]
async fn a_replayed_code_revokes_its_tokens_but_only_with_the_verifier() {
    let site = Site::start().await;
    let code = site.code("octocat", &[]).await;
    let response = site.redeem(&code, &[]).await;
    assert_eq!(response.header("cache-control"), Some("no-store"));
    let tokens = tokens(response).await;

    let guess = site.redeem(&code, &[("code_verifier", CHALLENGE)]).await;
    assert_refused(guess, 400, "invalid_grant").await;
    assert_eq!(site.status(&tokens, "/mcp").await, 200);

    assert_refused(site.redeem(&code, &[]).await, 400, "invalid_grant").await;
    assert_eq!(site.status(&tokens, "/mcp").await, 401);
    assert_refused(site.refresh(&tokens, &[]).await, 400, "invalid_grant").await;
}

#[tokio::test]
async fn of_racing_redemptions_one_succeeds() {
    let site = Site::start().await;
    for racers in [2, 2, 8] {
        let code = site.code("octocat", &[]).await;
        let responses = join_all((0..racers).map(|_| site.redeem(&code, &[]))).await;
        let (mut won, lost): (Vec<_>, _) = responses.into_iter().partition(|it| it.status == 200);
        assert_eq!(won.len(), 1);
        assert!(lost.iter().all(|response| response.status == 400));
        assert_eq!(site.status(&won[0].json().await, "/mcp").await, 401);
    }
}

#[tokio::test]
async fn a_code_is_dead_after_a_minute() {
    let site = Site::start().await;
    let code = site.code("octocat", &[]).await;
    let age = "UPDATE entries SET expires_ms = expires_ms - 60000";
    site.database().execute(age, []).unwrap();
    assert_refused(site.redeem(&code, &[]).await, 400, "invalid_grant").await;
}
