//! `POST /oauth/register` (RFC 7591).

use http::StatusCode;
use serde_json::{Value, json};

use super::reply::{self, Reply};
use crate::oauth::clients::{Client, Schemes};
use crate::oauth::error::{Refusal, Result};
use crate::oidc::unix_time;

/// Grants, scopes and ways to authenticate that we lack are replaced, not refused: clients list
/// all that they can do. The answer says what they got.
pub fn register(body: &[u8], schemes: &Schemes) -> Result<Reply> {
    let metadata = serde_json::from_slice(body).ok().filter(Value::is_object);
    let metadata = metadata.ok_or_else(|| {
        Refusal::new(
            "invalid_client_metadata",
            "Send the client's metadata as a JSON object.",
        )
    })?;
    let client = Client::from_metadata(&metadata, schemes)
        .inspect_err(|refusal| log::info!("sign-in: a client cannot register: {refusal}"))?;
    let registered = json!({
        "client_id": client.register()?,
        "client_id_issued_at": unix_time().as_secs(),
        "client_name": client.name,
        "redirect_uris": client.redirect_uris,
        "grant_types": ["authorization_code", "refresh_token"],
        "response_types": ["code"],
        "token_endpoint_auth_method": "none",
    });
    Ok(reply::json(StatusCode::CREATED, &registered))
}
