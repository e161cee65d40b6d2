//! A hosted gateway as its users see it: at a public URL, which here leads to a loopback port.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use tempfile::TempDir;
use url::{Url, form_urlencoded};

use crate::support::github_login::{CLIENT_ID, CLIENT_SECRET};
use crate::support::*;

pub const ORIGIN: &str = "https://gateway.test";
pub const REDIRECT: &str = "http://127.0.0.1:7777/callback";
/// The example of RFC 7636, appendix B.
pub const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
pub const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

pub static KEY: LazyLock<String> = LazyLock::new(new_rsa_key);

pub type Fields<'a> = &'a [(&'a str, &'a str)];

pub fn provider(name: &str, github: &GitHubLogin) -> Value {
    json!({
        "name": name, "type": "github", "host": github.url,
        "clientId": CLIENT_ID, "clientSecret": CLIENT_SECRET, "allowedOrgs": ["other", "Acme"],
    })
}

/// Has the servers `own`, which gets each user's token, and `plain`.
pub struct Site {
    pub gateway: Gateway,
    pub github: GitHubLogin,
    pub upstream: Upstream,
    pub config: Value,
    pub client_id: String,
    pub directory: TempDir,
}

pub async fn start(launch: Launch) -> Gateway {
    const LISTENING: &str = "listening on ";
    let mut gateway = launch.spawn();
    gateway.wait_for_stderr(LISTENING).await;
    let stderr = gateway.stderr();
    let mut words = stderr.split(LISTENING).nth(1).unwrap().split_whitespace();
    gateway.url = words.next().unwrap().into();
    gateway
}

impl Site {
    pub async fn start() -> Self {
        Self::with(|_| {}).await
    }

    /// `change` gets the `authServer` section.
    pub async fn with(change: impl FnOnce(&mut Value)) -> Self {
        let (github, upstream) = (GitHubLogin::start().await, Upstream::start().await);
        let directory = TempDir::new().unwrap();
        let mut section = json!({
            "signingKey": *KEY,
            "store": format!("sqlite:{}", directory.path().join("store").display()),
            "providers": [provider("github", &github)],
        });
        change(&mut section);
        let auth = json!({ "auth": { "type": "upstream-token", "provider": "github" } });
        let config = json!({
            "mcpServers": { "own": upstream.config_with(auth), "plain": upstream.config() },
            "gateway": { "publicUrl": ORIGIN, "agentId": Gateway::KEY, "authServer": section },
        });
        let mut site = Self {
            gateway: start(Gateway::with(&config)).await,
            github,
            upstream,
            config,
            client_id: String::new(),
            directory,
        };
        site.client_id = site.register(&[REDIRECT]).await;
        site
    }

    /// Kills the gateway, and starts one with the config as it is now.
    pub async fn restart(&mut self) {
        self.gateway.signal(rustix::process::Signal::KILL);
        self.gateway.exited().await;
        self.gateway = start(Gateway::with(&self.config)).await;
    }

    pub fn database(&self) -> rusqlite::Connection {
        rusqlite::Connection::open(self.directory.path().join("store")).unwrap()
    }

    pub fn request(&self, verb: &str, url: &str) -> Request {
        let url = Url::parse(ORIGIN).unwrap().join(url).unwrap();
        Request::new(verb, &url.as_str().replacen(ORIGIN, &self.gateway.url, 1))
    }

    pub fn form(&self, path: &str, fields: Fields<'_>) -> Request {
        let post = self.request("POST", path).body(encode(fields));
        post.header("content-type", "application/x-www-form-urlencoded")
    }

    pub async fn get(&self, path: &str) -> Value {
        self.request("GET", path).send().await.json().await
    }

    pub async fn try_register(&self, metadata: impl ToString) -> Response {
        let post = self.request("POST", "/oauth/register");
        post.body(metadata).send().await
    }

    pub async fn register(&self, uris: &[&str]) -> String {
        let metadata = json!({ "client_name": "Editor", "redirect_uris": uris });
        let registered = self.try_register(metadata).await.json().await;
        text(&registered["client_id"]).into()
    }

    /// An empty value in `changes` leaves that parameter out.
    pub fn authorize_url(&self, changes: Fields<'_>) -> String {
        let usual = [
            ("response_type", "code"),
            ("client_id", &self.client_id),
            ("redirect_uri", REDIRECT),
            ("code_challenge", CHALLENGE),
            ("code_challenge_method", "S256"),
            ("state", "a b&c"),
        ];
        format!("/oauth/authorize?{}", encode(&changed(&usual, changes)))
    }

    pub async fn authorize(&self, changes: Fields<'_>) -> Response {
        let url = self.authorize_url(changes);
        self.request("GET", &url).send().await
    }

    pub fn browser(&self, login: &str) -> Browser<'_> {
        let cookies = [("dotcom_user".into(), login.into())].into();
        Browser {
            site: self,
            cookies,
        }
    }

    pub async fn code(&self, login: &str, changes: Fields<'_>) -> String {
        let back = self.browser(login).sign_in(changes).await;
        parameter(&back, "code").expect("no code")
    }

    pub async fn redeem(&self, code: &str, changes: Fields<'_>) -> Response {
        let usual = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("client_id", &self.client_id),
            ("redirect_uri", REDIRECT),
            ("code_verifier", VERIFIER),
        ];
        let post = self.form("/oauth/token", &changed(&usual, changes));
        post.send().await
    }

    pub async fn sign_in(&self, login: &str, changes: Fields<'_>) -> Value {
        tokens(self.redeem(&self.code(login, changes).await, &[]).await).await
    }

    pub async fn refresh(&self, tokens: &Value, changes: Fields<'_>) -> Response {
        let usual = [
            ("grant_type", "refresh_token"),
            ("refresh_token", text(&tokens["refresh_token"])),
            ("client_id", &self.client_id),
        ];
        let post = self.form("/oauth/token", &changed(&usual, changes));
        post.send().await
    }

    pub fn client(&self, tokens: &Value, path: &str) -> Client {
        let bearer = format!("Bearer {}", text(&tokens["access_token"]));
        let url = format!("{}{path}", self.gateway.url);
        Client::new(&url, Some(&bearer), Era::Handshake)
    }

    /// The HTTP status that the access token gets at `path`.
    pub async fn status(&self, tokens: &Value, path: &str) -> u16 {
        self.client(tokens, path).initialize().send().await.status
    }

    /// The GitHub account as which a call reaches the server `own`.
    pub async fn calls_as(&self, tokens: &Value) -> String {
        let client = self.client(tokens, "/mcp/own").connect().await;
        let headers = client.given("headers").await;
        let owner = self.github.owner_of(text(&headers["authorization"]));
        owner.expect("GitHub does not accept the token that the server got")
    }
}

pub struct Browser<'site> {
    site: &'site Site,
    cookies: BTreeMap<String, String>,
}

impl Browser<'_> {
    pub fn cookie_header(&self) -> String {
        let pairs = self.cookies.iter().map(|(k, v)| format!("{k}={v}"));
        pairs.collect::<Vec<_>>().join("; ")
    }

    pub async fn send(&mut self, request: Request) -> Response {
        let request = request.header("cookie", self.cookie_header());
        let response = request.header("accept", "text/html").send().await;
        for cookie in response.headers.get_all("set-cookie") {
            let pair = cookie.to_str().unwrap().split(';').next().unwrap();
            assert!(pair.len() <= 4096, "browsers drop a cookie this long");
            let (name, value) = pair.split_once('=').unwrap();
            self.cookies.insert(name.into(), value.into());
        }
        self.cookies.retain(|_, value| !value.is_empty());
        response
    }

    pub async fn open(&mut self, url: &str) -> Response {
        self.send(self.site.request("GET", url)).await
    }

    /// Opens the consent page, and gives its form, not yet sent.
    pub async fn consent_form(&mut self, changes: Fields<'_>, decision: &str) -> Request {
        let mut page = self.open(&self.site.authorize_url(changes)).await;
        let html = page.text().await;
        let rest = html.split(r#"name="ticket" value=""#).nth(1).expect(&html);
        let ticket = rest.split('"').next().unwrap();
        let fields = [("ticket", ticket), ("decision", decision)];
        let form = self.site.form("/oauth/consent", &fields);
        form.header("origin", ORIGIN)
    }

    pub async fn allow(&mut self, changes: Fields<'_>) -> Response {
        let form = self.consent_form(changes, "allow").await;
        self.send(form).await
    }

    /// Follows redirects until a page, or one to the client, which it does not follow.
    pub async fn follow(&mut self, mut response: Response) -> Response {
        let leaves = |url: &&str| url.contains("iss=https%3A%2F%2Fgateway.test");
        while let Some(url) = response.header("location").filter(|url| !leaves(url)) {
            response = self.open(url).await;
        }
        response
    }

    pub async fn sign_in(&mut self, changes: Fields<'_>) -> Response {
        let allowed = self.allow(changes).await;
        self.follow(allowed).await
    }
}

fn changed<'a>(usual: Fields<'a>, changes: Fields<'a>) -> Vec<(&'a str, &'a str)> {
    let fields: BTreeMap<_, _> = usual.iter().chain(changes).copied().collect();
    let present = fields.into_iter().filter(|(_, value)| !value.is_empty());
    present.collect()
}

pub fn encode(fields: Fields<'_>) -> String {
    let mut form = form_urlencoded::Serializer::new(String::new());
    form.extend_pairs(fields).finish()
}

#[track_caller]
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

/// A parameter of the URL that `response` redirects to.
pub fn parameter(response: &Response, name: &str) -> Option<String> {
    let url = Url::parse(response.header("location")?).unwrap();
    let found = url.query_pairs().find(|(key, _)| key == name);
    found.map(|(_, value)| value.into())
}

pub async fn tokens(mut response: Response) -> Value {
    let body = response.json().await;
    assert_eq!(response.status, 200, "{body}");
    body
}

pub async fn assert_refused(mut response: Response, status: u16, error: &str) {
    let body = response.json().await;
    assert_eq!((response.status, text(&body["error"])), (status, error));
    assert!(body["error_description"].is_string());
    assert_eq!(response.header("location"), None);
}

pub async fn assert_page(mut response: Response, status: u16, part: &str) {
    assert_eq!(response.header("location"), None);
    assert_contains(response.text().await, part);
    assert_eq!(response.status, status);
}

pub fn part(tokens: &Value, index: usize) -> Value {
    let part = text(&tokens["access_token"]).split('.').nth(index).unwrap();
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(part).unwrap()).unwrap()
}

pub fn claims(tokens: &Value) -> Value {
    part(tokens, 1)
}

pub fn unsigned(header: &Value, claims: &Value) -> String {
    let parts = [header, claims].map(|part| URL_SAFE_NO_PAD.encode(part.to_string()));
    parts.join(".")
}

pub fn sign(key: &str, header: &Value, claims: &Value) -> String {
    use rcgen::SigningKey;
    let signed = unsigned(header, claims);
    let key = rcgen::KeyPair::from_pem(key).unwrap();
    let signature = key.sign(signed.as_bytes()).unwrap();
    format!("{signed}.{}", URL_SAFE_NO_PAD.encode(signature))
}
