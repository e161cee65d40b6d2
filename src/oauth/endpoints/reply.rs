//! Responses. None may be cached.

use http::header::{CACHE_CONTROL, CONTENT_TYPE, LOCATION, REFERRER_POLICY};
use http::{HeaderValue, StatusCode};
use serde_json::{Value, json};
use url::Url;

use crate::oauth::error::{Refusal, Result};

pub type Reply = http::Response<String>;

pub fn empty(status: StatusCode) -> Reply {
    let mut reply = Reply::default();
    *reply.status_mut() = status;
    let headers = reply.headers_mut();
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    // With `no-referrer`, a browser would send the consent form with `Origin: null`.
    headers.insert(REFERRER_POLICY, HeaderValue::from_static("same-origin"));
    reply
}

pub fn text(status: StatusCode, kind: &'static str, body: String) -> Reply {
    let mut reply = empty(status).map(|_| body);
    let headers = reply.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    headers.insert(
        "x-content-type-options",
        HeaderValue::from_static("nosniff"),
    );
    reply
}

pub fn json(status: StatusCode, body: &Value) -> Reply {
    text(status, "application/json", body.to_string())
}

pub fn refusal(refusal: &Refusal) -> Reply {
    let body = json!({ "error": refusal.code, "error_description": refusal.advice });
    json(refusal.status, &body)
}

pub fn redirect(to: &Url) -> Result<Reply> {
    let location = HeaderValue::from_str(to.as_str()).map_err(anyhow::Error::from)?;
    let mut reply = empty(StatusCode::SEE_OTHER);
    reply.headers_mut().insert(LOCATION, location);
    Ok(reply)
}
