//! Asking the runner's token endpoint for a token.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::{Result, bail};
use http::{StatusCode, header};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use url::Url;

use super::token::Token;
use crate::net;
use crate::secret::{Secret, redact};

// Together these stay under the default start-up timeout, so that the real cause is reported.
const ATTEMPTS: u32 = 4;
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(5);
const FIRST_BACKOFF: Duration = Duration::from_millis(250);
const LONGEST_BACKOFF: Duration = Duration::from_secs(3);

const MAX_RESPONSE_BYTES: u64 = 64 << 10;
const MAX_QUOTED_CHARACTERS: usize = 200;

/// All but RFC 3986's unreserved characters.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

pub struct TokenEndpoint {
    url: Url,
    request_token: Secret,
    /// Built off the async thread, because it reads the system's certificates.
    agent: OnceLock<ureq::Agent>,
    has_issued: AtomicBool,
}

struct Failure {
    reason: String,
    /// The least wait before another try, or `None` when one would fail alike.
    retry_after: Option<Duration>,
}

impl Failure {
    fn passing(reason: String) -> Self {
        Self {
            reason,
            retry_after: Some(Duration::ZERO),
        }
    }

    fn lasting(reason: String) -> Self {
        Self {
            reason,
            retry_after: None,
        }
    }
}

#[derive(serde::Deserialize)]
struct Issued {
    value: Secret,
}

impl TokenEndpoint {
    pub fn new(url: Url, request_token: Secret) -> Self {
        Self {
            url,
            request_token,
            agent: OnceLock::new(),
            has_issued: AtomicBool::new(false),
        }
    }

    pub async fn fetch(self: &Arc<Self>, audience: &str) -> Result<Token> {
        let mut attempt = 1;
        loop {
            let (endpoint, url) = (self.clone(), with_audience(&self.url, audience));
            let failure = match tokio::task::spawn_blocking(move || endpoint.ask(&url)).await? {
                Ok(token) => return Ok(token),
                Err(failure) => failure,
            };
            let host = self.url.origin().ascii_serialization();
            let problem = format!("the token endpoint at {host} {}", failure.reason);
            let Some(least_wait) = failure.retry_after.filter(|_| attempt < ATTEMPTS) else {
                let tries = if attempt > 1 {
                    format!(" after {attempt} tries")
                } else {
                    String::new()
                };
                bail!("cannot get an OIDC token for audience `{audience}`{tries}: {problem}");
            };
            log::warn!("{problem}; trying again");
            let backoff = FIRST_BACKOFF * 2u32.pow(attempt - 1);
            tokio::time::sleep(backoff.max(least_wait).min(LONGEST_BACKOFF)).await;
            attempt += 1;
        }
    }

    fn ask(&self, url: &Url) -> Result<Token, Failure> {
        let mut response = self
            .agent
            .get_or_init(|| net::fetch::agent(&self.url, ATTEMPT_TIMEOUT))
            .get(url.as_str())
            .header(
                header::AUTHORIZATION,
                format!("Bearer {}", self.request_token.expose()),
            )
            .header(header::ACCEPT, "application/json")
            .call()
            .map_err(no_answer)?;
        let body = response
            .body_mut()
            .with_config()
            .limit(MAX_RESPONSE_BYTES)
            .read_to_vec();
        if !response.status().is_success() {
            return Err(self.refusal(&response, &body.unwrap_or_default()));
        }
        // The parser's own message could quote the token.
        let issued: Issued = serde_json::from_slice(&body.map_err(no_answer)?).map_err(|_| {
            Failure::passing(r#"answered with something other than {"value": "<token>"}"#.into())
        })?;
        let token = Token::parse(issued.value.expose())
            .map_err(|error| Failure::lasting(format!("answered, but {error}")))?;
        self.has_issued.store(true, Ordering::Relaxed);
        Ok(token)
    }

    fn refusal(&self, response: &http::Response<ureq::Body>, body: &[u8]) -> Failure {
        let status = response.status();
        let mut reason = format!("answered {status}{}", quote(body));
        if matches!(status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) {
            reason += "; check that the job has `id-token: write` and is still running";
        }
        let passes = match status {
            StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS => true,
            // GitHub sometimes refuses a job in its first moments.
            StatusCode::FORBIDDEN => !self.has_issued.load(Ordering::Relaxed),
            _ => status.is_server_error(),
        };
        let asked_wait = response.headers().get(header::RETRY_AFTER);
        let seconds = asked_wait.and_then(|value| value.to_str().ok()?.parse().ok());
        let retry_after = passes.then(|| Duration::from_secs(seconds.unwrap_or(0)));
        Failure {
            reason,
            retry_after,
        }
    }
}

fn no_answer(error: ureq::Error) -> Failure {
    match error {
        ureq::Error::Timeout(_) => Failure::passing(format!(
            "did not answer within {} s",
            ATTEMPT_TIMEOUT.as_secs()
        )),
        ureq::Error::BodyExceedsLimit(limit) => {
            Failure::lasting(format!("answered with more than {limit} bytes"))
        }
        ureq::Error::Io(error) => Failure::passing(format!("could not be reached: {error}")),
        error => Failure::passing(format!("could not be reached: {error}")),
    }
}

/// The start of an error's body. It is redacted before it is cut, or half a secret would pass.
fn quote(body: &[u8]) -> String {
    let body = String::from_utf8_lossy(body);
    let words = redact(&body)
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ");
    if words.is_empty() {
        return words;
    }
    format!(
        " ({})",
        words
            .chars()
            .take(MAX_QUOTED_CHARACTERS)
            .collect::<String>()
    )
}

/// The endpoint's own query is kept byte for byte, except for an audience already in it.
fn with_audience(endpoint: &Url, audience: &str) -> Url {
    let audience = format!("audience={}", utf8_percent_encode(audience, ESCAPED));
    let own = endpoint.query().unwrap_or_default().split('&');
    let kept = own.filter(|pair| !pair.is_empty() && !pair.starts_with("audience="));
    let query = kept
        .chain([audience.as_str()])
        .collect::<Vec<_>>()
        .join("&");
    let mut url = endpoint.clone();
    url.set_query(Some(&query));
    url.set_fragment(None);
    url
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_audience_is_encoded_and_joins_the_endpoints_own_query() {
        for (own, kept) in [
            ("", ""),
            ("?", ""),
            ("?v=2.0&x=a%20b", "v=2.0&x=a%20b&"),
            ("?audience=old&v=2", "v=2&"),
        ] {
            let endpoint = Url::parse(&format!("https://tokens.test//id{own}")).unwrap();
            assert_eq!(
                with_audience(&endpoint, "api://a b+c&d=#é").as_str(),
                format!(
                    "https://tokens.test//id?{kept}audience=api%3A%2F%2Fa%20b%2Bc%26d%3D%23%C3%A9"
                )
            );
        }
    }

    #[test]
    fn a_secret_at_the_edge_of_a_quote_is_not_left_in_part() {
        crate::secret::hide("request-token-at-the-edge");
        let body = format!(
            "{}request-token-at-the-edge",
            "x".repeat(MAX_QUOTED_CHARACTERS - 13)
        );
        assert!(quote(body.as_bytes()).ends_with("x[REDACTED])"));
    }
}
