//! What the store holds, and what survives.

use std::os::unix::fs::PermissionsExt;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use super::site::*;
use crate::support::*;

fn values(site: &Site) -> Vec<String> {
    let database = site.database();
    let mut query = database.prepare("SELECT value FROM entries").unwrap();
    let rows = query.query_map([], |row| row.get(0)).unwrap();
    rows.map(Result::unwrap).collect()
}

#[tokio::test]
async fn clients_grants_codes_and_revocations_survive_sigkill() {
    let mut site = Site::start().await;
    let kept = site.sign_in("octocat", &[]).await;
    let revoked = site.sign_in("octocat", &[]).await;
    let code = site.code("hubot", &[]).await;
    let fields = [("token", text(&revoked["refresh_token"]))];
    site.form("/oauth/revoke", &fields).send().await;
    site.restart().await;

    assert_eq!(site.calls_as(&kept).await, "octocat");
    tokens(site.refresh(&kept, &[]).await).await;
    tokens(site.redeem(&code, &[]).await).await;
    assert_eq!(site.status(&revoked, "/mcp").await, 401);
}

#[tokio::test]
async fn rotating_the_key_signs_nobody_out_even_once_the_old_one_is_gone() {
    let mut site = Site::start().await;
    let old = site.sign_in("octocat", &[]).await;
    let (second, third) = (rsa_key(), rsa_key());
    for (keys, old_token_gets) in [
        (json!([*KEY, second]), 200),
        (json!([second, *KEY]), 200),
        (json!([third, second]), 401),
        (json!([third]), 401),
    ] {
        site.config["gateway"]["authServer"]["signingKey"] = keys.clone();
        site.restart().await;
        assert_eq!(site.status(&old, "/mcp").await, old_token_gets);
        let published = site.get("/oauth/jwks").await["keys"].take();
        let count = |list: &Value| list.as_array().unwrap().len();
        assert_eq!(count(&published), count(&keys));
    }
    let bequests = "SELECT count(*) FROM entries WHERE kind = 'keys'";
    let bequests = site.database().query_row(bequests, [], |row| row.get(0));
    assert_eq!(bequests, Ok(1), "a retired key must not open its successor");
    let new = tokens(site.refresh(&old, &[]).await).await;
    assert_ne!(part(&new, 0)["kid"], part(&old, 0)["kid"]);
    assert_eq!(site.calls_as(&new).await, "octocat");
}

#[tokio::test]
async fn after_a_key_is_lost_users_sign_in_again() {
    let mut site = Site::start().await;
    let old = site.sign_in("octocat", &[]).await;
    site.config["gateway"]["authServer"]["signingKey"] = rsa_key().into();
    site.restart().await;
    assert_refused(site.refresh(&old, &[]).await, 400, "invalid_grant").await;
    let new = site.sign_in("octocat", &[]).await;
    assert_eq!(site.calls_as(&new).await, "octocat");
}

#[tokio::test]
async fn no_secret_is_in_the_store_or_the_log() {
    let mut site = Site::start().await;
    site.github.state().lifetimes = [28_800].into();
    let code = site.code("octocat", &[]).await;
    let issued = tokens(site.redeem(&code, &[]).await).await;
    site.calls_as(&issued).await;

    let mut seen = site.gateway.terminate().await.stderr;
    for file in std::fs::read_dir(&site.directory).unwrap() {
        let path = file.unwrap().path();
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o077, 0);
        seen += &String::from_utf8_lossy(&std::fs::read(path).unwrap());
    }
    assert_eq!(values(&site).len(), 3, "a code, a grant and an account");
    for value in values(&site) {
        seen += &String::from_utf8_lossy(&URL_SAFE_NO_PAD.decode(value).unwrap());
    }
    let refresh_token = text(&issued["refresh_token"]).split('_').skip(1);
    let others = [&code, VERIFIER, "ghu_", "ghr_", github_login::CLIENT_SECRET];
    for secret in refresh_token.chain(others) {
        assert!(!seen.contains(secret), "{secret}");
    }
}

#[tokio::test]
async fn strangers_leave_nothing_in_the_store() {
    let site = Site::start().await;
    site.register(&[REDIRECT]).await;
    site.browser("octocat").allow(&[]).await;
    site.browser("outsider").sign_in(&[]).await;
    site.redeem("guess", &[]).await;
    let guess = json!({ "refresh_token": "mcpr_a_b" });
    assert_refused(site.refresh(&guess, &[]).await, 400, "invalid_grant").await;
    assert_eq!(values(&site), [""; 0]);
}

#[tokio::test]
async fn while_the_store_fails_tokens_are_refused_and_a_key_still_works() {
    let site = Site::start().await;
    let tokens = site.sign_in("octocat", &[]).await;
    let rename = |from, to| {
        let statement = format!("ALTER TABLE {from} RENAME TO {to}");
        site.database().execute(&statement, []).unwrap();
    };
    rename("entries", "away");
    assert_eq!(site.status(&tokens, "/mcp").await, 503);
    let refused = site.refresh(&tokens, &[]).await;
    assert_refused(refused, 503, "temporarily_unavailable").await;
    let key = json!({ "access_token": Gateway::KEY });
    assert_eq!(site.status(&key, "/mcp").await, 200);
    rename("away", "entries");
    assert_eq!(site.status(&tokens, "/mcp").await, 200);
}

#[tokio::test]
async fn a_store_in_a_newer_format_stops_the_start() {
    let site = Site::start().await;
    let newer = site.database().pragma_update(None, "user_version", 2);
    newer.unwrap();
    let exit = Gateway::with(&site.config).refused().await;
    assert_contains(exit.stderr, "the store has format 2");
}

/// If this fails, the format has changed: raise its version, and keep reading this one.
#[tokio::test]
async fn a_store_in_format_1_is_still_read() {
    let kept: Value = serde_json::from_str(include_str!("format-1.json")).unwrap();
    let mut site = Site::start().await;
    let path = site.directory.path().join("format-1");
    let database = rusqlite::Connection::open(&path).unwrap();
    for statement in kept["sql"].as_array().unwrap() {
        database.execute_batch(text(statement)).unwrap();
    }
    // The provider's token never expires, so the provider is not asked.
    site.config["gateway"]["authServer"] = json!({
        "signingKey": kept["signingKey"], "providers": [kept["provider"]],
        "store": format!("sqlite:{}", path.display()),
    });
    site.config["mcpServers"]["own"]["auth"]["provider"] = json!("corp");
    site.client_id = text(&kept["client_id"]).into();
    site.restart().await;

    let tokens = tokens(site.refresh(&kept, &[]).await).await;
    assert_eq!(claims(&tokens)["sub"], "ada");
    let client = site.client(&tokens, "/mcp/own").connect().await;
    let headers = client.given("headers").await;
    assert_eq!(headers["authorization"], "Bearer token-of-ada");
}
