//! `login`: GitHub's device flow in front of a server.

mod elicitation;
mod gate;
mod polling;
mod settings;
mod tokens;

use crate::support::*;

const TWO_TOOLS: [&str; 2] = ["auth_login", "auth_verify"];
const VARIABLE: &str = "GITHUB_PERSONAL_ACCESS_TOKEN";

pub fn login_at(github: &GitHubLogin) -> Value {
    json!({"type": "github-device", "clientId": github_login::CLIENT_ID, "host": github.url})
}

/// A gateway whose one server, `gh`, needs a login.
struct Desk {
    github: GitHubLogin,
    gateway: Gateway,
}

impl Desk {
    async fn with(mut server: Value) -> Self {
        let github = GitHubLogin::start().await;
        server["login"] = login_at(&github);
        let gateway = Gateway::serving(json!({"gh": server})).await;
        Self { github, gateway }
    }

    async fn stdio() -> Self {
        Self::with(stdio_server(&["--pid-file", "pids"])).await
    }

    /// Its two tools wait for half of `timeout`.
    async fn with_timeout(timeout: &str) -> Self {
        let mut server = stdio_server(&[]);
        server["toolTimeout"] = timeout.into();
        Self::with(server).await
    }

    /// Asks until there is a code, which on a busy machine can take longer than a short wait.
    async fn await_code(&self) {
        let client = self.client().await;
        eventually("a code", async || {
            client.call("auth_login", json!({})).await["isError"] != true
        })
        .await;
    }

    async fn client(&self) -> Client {
        self.gateway.client("gh").await
    }

    fn newest_code(&self) -> String {
        let state = self.github.state();
        state.device.codes.last().unwrap().user_code.clone()
    }

    fn answer(&self, answer: Result<&str, &'static str>) {
        let code = self.newest_code();
        (self.github.state().device).answer(&code, answer.map(Into::into));
    }

    async fn log_in(&self, client: &Client, user: &str) {
        let shown = said(client, "auth_login").await;
        assert_contains(&shown, &self.newest_code());
        assert_contains(&shown, &format!("{}/login/device", self.github.url));
        self.answer(Ok(user));
        let welcome = said(client, "auth_verify").await;
        assert_contains(welcome, &format!("authenticated as @{user}"));
    }

    /// Has the server use its token at GitHub. Gives the user, or the error.
    async fn get_me(&self, client: &Client) -> String {
        let api = json!({"api": format!("{}/api/v3", self.github.url)});
        let result = client.call(&named(client, "get_me"), api).await;
        match result["isError"] == true {
            true => text_of(&result),
            false => json_in(&result)["login"].as_str().unwrap().into(),
        }
    }
}

fn named(client: &Client, tool: &str) -> String {
    match client.url.ends_with("/mcp") {
        true => format!("gh___{tool}"),
        false => tool.into(),
    }
}

fn text_of(result: &Value) -> String {
    result["content"][0]["text"].as_str().unwrap().into()
}

async fn said(client: &Client, tool: &str) -> String {
    let result = client.call(&named(client, tool), json!({})).await;
    assert_ne!(result["isError"], true, "{result}");
    text_of(&result)
}

async fn failure(client: &Client, tool: &str) -> String {
    let result = client.call(&named(client, tool), json!({})).await;
    assert_eq!(result["isError"], true, "{result}");
    text_of(&result)
}

async fn pid(client: &Client) -> u64 {
    client.data("pid", json!({})).await["pid"].as_u64().unwrap()
}
