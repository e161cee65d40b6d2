//! The stand-in's device flow. As GitHub documents it: a poll's errors come with 200, an early
//! poll gets `slow_down` and five seconds more, and a code works once. Its clock is 10% slow.

use std::time::{Duration, Instant};

use hyper::StatusCode;
use mcp_gateway::net::loopback::{self, Reply};
use serde_json::{Value, json};

use super::{Authorization, CLIENT_ID, Fields, State, message, random};

const CLOCK_RATE: f64 = 0.9;

#[derive(Default)]
pub struct DeviceFlow {
    pub codes: Vec<Code>,
    pub is_disabled: bool,
    /// In seconds; 900 by default.
    pub code_life: Option<u64>,
    /// As if `octocat` entered each code as soon as it was issued.
    pub approves_at_once: bool,
    /// How many of the next polls get a 502.
    pub outages: usize,
    /// How many of the next polls count as early, whenever they come.
    pub forced_slow_downs: usize,
    /// In place of its own page.
    pub verification_uri: Option<&'static str>,
    /// While a test holds it, requests for a code get no answer.
    pub counter: std::sync::Arc<tokio::sync::Mutex<()>>,
    pub code_requests: usize,
    pub slow_downs: usize,
    pub polls: usize,
}

pub struct Code {
    pub user_code: String,
    pub scope: String,
    device_code: String,
    expires: Instant,
    interval: u64,
    last_poll: Instant,
    /// Who approved, or the error for a poll.
    answer: Result<String, &'static str>,
}

impl DeviceFlow {
    pub(super) fn issue_code(&mut self, form: &Fields, host: &str) -> Reply {
        if form["client_id"] != CLIENT_ID {
            return loopback::json(StatusCode::NOT_FOUND, &json!({"error": "Not Found"}));
        }
        if self.is_disabled {
            let refusal = json!({"error": "device_flow_disabled"});
            return loopback::json(StatusCode::BAD_REQUEST, &refusal);
        }
        let (life, letters) = (self.code_life.unwrap_or(900), random("").to_uppercase());
        let code = Code {
            user_code: format!("{}-{}", &letters[..4], &letters[4..8]),
            scope: form.get("scope").cloned().unwrap_or_default(),
            device_code: random("code"),
            expires: Instant::now() + Duration::from_secs(life),
            interval: 1,
            last_poll: Instant::now(),
            answer: match self.approves_at_once {
                true => Ok("octocat".into()),
                false => Err("authorization_pending"),
            },
        };
        let own_page = format!("http://{host}/login/device");
        let reply = json!({
            "device_code": code.device_code, "user_code": code.user_code, "expires_in": life,
            "verification_uri": self.verification_uri.unwrap_or(&own_page), "interval": code.interval,
        });
        self.codes.push(code);
        loopback::json(StatusCode::OK, &reply)
    }

    /// The page's form, on which `octocat` authorizes the app.
    pub(super) fn submit(&mut self, form: &Fields) -> Reply {
        self.answer(&form["user_code"], Ok("octocat".into()));
        loopback::empty(StatusCode::OK)
    }

    pub fn answer(&mut self, user_code: &str, answer: Result<String, &'static str>) {
        let mut codes = self.codes.iter_mut();
        let code = codes.find(|code| code.user_code == user_code);
        code.unwrap().answer = answer;
    }

    fn judge(&mut self, form: &Fields) -> Result<Authorization, Value> {
        let error = |code: &str| json!({"error": code});
        if form["client_id"] != CLIENT_ID {
            return Err(error("incorrect_client_credentials"));
        }
        if form["grant_type"] != "urn:ietf:params:oauth:grant-type:device_code" {
            return Err(error("unsupported_grant_type"));
        }
        let mut codes = self.codes.iter_mut();
        let code = codes.find(|code| code.device_code == form["device_code"]);
        let code = code.ok_or(error("incorrect_device_code"))?;
        if code.expires <= Instant::now() {
            return Err(error("expired_token"));
        }
        let waited = std::mem::replace(&mut code.last_poll, Instant::now()).elapsed();
        if waited.as_secs_f64() * CLOCK_RATE < code.interval as f64 || self.forced_slow_downs > 0 {
            self.forced_slow_downs = self.forced_slow_downs.saturating_sub(1);
            self.slow_downs += 1;
            code.interval += 5;
            return Err(json!({"error": "slow_down", "interval": code.interval}));
        }
        let login = code.answer.clone().map_err(error)?;
        code.answer = Err("incorrect_device_code");
        let scope = code.scope.clone();
        Ok(Authorization { login, scope })
    }
}

impl State {
    pub(super) fn poll(&mut self, form: &Fields) -> Reply {
        self.device.polls += 1;
        if let Some(left) = self.device.outages.checked_sub(1) {
            self.device.outages = left;
            return message(502, "Server Error");
        }
        let reply = self.device.judge(form).map(|granted| self.issue(granted));
        loopback::json(StatusCode::OK, &reply.unwrap_or_else(|error| error))
    }
}
