//! Authorization codes, and the grants that they become.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::AuthServer;
use super::error::{Refusal, Result};
use super::grants::{RefreshToken, Terms};
use super::records::Record;
use super::seal::digest;
use super::store::Table;
use crate::secret::random_hex;

/// Stored under the code's digest.
#[derive(Clone, Serialize, Deserialize)]
pub struct Code {
    pub terms: Terms,
    pub redirect_uri: String,
    pub challenge: String,
    /// The grant that it was redeemed for.
    pub grant: Option<String>,
}

impl Record for Code {
    const TABLE: Table = Table {
        name: "codes",
        capacity: 10_000,
    };
    const LIFETIME: Duration = Duration::from_secs(60);
}

pub struct Redemption<'a> {
    pub code: &'a str,
    pub client_id: &'a str,
    pub redirect_uri: Option<&'a str>,
    pub verifier: &'a str,
}

impl Redemption<'_> {
    fn mismatch(&self, code: &Code) -> Option<&'static str> {
        // OAuth 2.1 §10.2: the redirect URI may be left out, but must match if it is sent.
        let redirect_uri = self.redirect_uri.unwrap_or(&code.redirect_uri);
        if digest(self.client_id) != code.terms.client {
            Some("The code was issued to another client.")
        } else if redirect_uri != code.redirect_uri {
            Some("The redirect_uri is not the one that the code was sent to.")
        } else if !is_verifier(self.verifier) || digest(self.verifier) != code.challenge {
            Some("The code_verifier does not match the code_challenge.")
        } else {
            None
        }
    }
}

/// RFC 7636 §4.1.
fn is_verifier(text: &str) -> bool {
    let is_unreserved = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte);
    (43..=128).contains(&text.len()) && text.bytes().all(is_unreserved)
}

impl AuthServer {
    pub(super) async fn issue_code(&self, record: &Code) -> Result<String> {
        let code = random_hex(32);
        self.records.insert(&digest(&code), record).await?;
        Ok(code)
    }

    pub(super) async fn redeem(&self, asked: Redemption<'_>) -> Result<(Terms, RefreshToken)> {
        let unknown = || Refusal::grant("The code is unknown, used or expired. Sign in again.");
        let key = digest(asked.code);
        let slot = self.records.read::<Code>(&key).await?;
        let mut code = slot.record.clone().ok_or_else(unknown)?;
        if let Some(reason) = asked.mismatch(&code) {
            if code.grant.is_none() {
                self.records.write(&slot, None).await?;
            }
            return Err(Refusal::grant(reason));
        }
        if code.grant.is_none() {
            // The grant comes first, so that a replay which sees the code as used can revoke it.
            let token = self.grants.create(&code.terms).await?;
            let grant = token.grant_id();
            code.grant = Some(grant.clone());
            if self.records.write(&slot, Some(&code)).await?
                && self.accounts.add_grant(&code.terms.user, &grant).await?
            {
                return Ok((code.terms, token));
            }
            self.grants.revoke(&grant).await?;
        }
        // RFC 6749 §4.1.2: a code works once, and a replay revokes its tokens.
        let used = self.records.take::<Code>(&key).await?;
        if let Some(grant) = used.and_then(|code| code.grant) {
            let user = &code.terms.user;
            log::warn!("sign-in: a code of {user} was used twice, so its grant is revoked");
            self.grants.revoke(&grant).await?;
        }
        Err(unknown())
    }
}
