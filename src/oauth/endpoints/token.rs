//! `POST /oauth/token` and `POST /oauth/revoke`.

use http::StatusCode;
use serde_json::json;

use super::params::Params;
use super::reply::{self, Reply};
use crate::oauth::AuthServer;
use crate::oauth::codes::Redemption;
use crate::oauth::error::{Refusal, Result};
use crate::oauth::grants::{Grants, RefreshToken, Terms};
use crate::oauth::providers::Link;
use crate::oauth::resource::Resource;
use crate::oauth::seal::digest;
use crate::oidc::unix_time;

impl AuthServer {
    pub(super) async fn token(&self, params: &Params) -> Result<Reply> {
        let outcome = match params.require("grant_type")? {
            "authorization_code" => self.exchange_code(params).await,
            "refresh_token" => self.refresh(params).await,
            _ => Err(Refusal::new(
                "unsupported_grant_type",
                "The grant_type must be authorization_code or refresh_token.",
            )),
        };
        // This is the error on which clients start a new sign-in.
        outcome.map_err(|refusal| match refusal.is_denial() {
            true => Refusal::grant(refusal.advice),
            false => refusal,
        })
    }

    async fn exchange_code(&self, params: &Params) -> Result<Reply> {
        let redemption = Redemption {
            client_id: self.client_id(params)?,
            code: params.require("code")?,
            redirect_uri: params.get("redirect_uri"),
            verifier: params.get("code_verifier").unwrap_or_default(),
        };
        let wanted = self.resources.widest(&params.resources)?;
        let (terms, token) = self.redeem(redemption).await?;
        let resource = narrowed(&terms, wanted)?;
        let links = self.accounts.links(&terms.user).await?;
        self.issue(&terms, &resource, &token, &links)
    }

    async fn refresh(&self, params: &Params) -> Result<Reply> {
        let arrived = unix_time();
        let client_id = self.client_id(params)?;
        let token = RefreshToken::parse(params.require("refresh_token")?);
        let token = token.ok_or_else(Grants::ended)?;
        let grant = token.grant_id();
        let terms = self.grants.terms(&grant).await?;
        let terms = terms.ok_or_else(Grants::ended)?;
        check_owner(&terms, client_id)?;
        let resource = narrowed(&terms, self.resources.widest(&params.resources)?)?;
        // All that can fail comes before the rotation, so that an outage does not spend the token.
        let links = self.accounts.confirm(&terms.user).await?;
        if !self.accounts.add_grant(&terms.user, &grant).await? {
            return Err(Grants::ended());
        }
        let token = self.grants.rotate(&token, arrived).await?;
        self.issue(&terms, &resource, &token, &links)
    }

    fn client_id<'params>(&self, params: &'params Params) -> Result<&'params str> {
        let id = params.require("client_id")?;
        self.clients.check_id(id).map(|()| id)
    }

    fn issue(
        &self,
        terms: &Terms,
        resource: &Resource,
        token: &RefreshToken,
        links: &[Link],
    ) -> Result<Reply> {
        let issued = json!({
            "access_token": self.access_token(&token.grant_id(), resource, links)?,
            "token_type": "Bearer",
            "expires_in": self.token_lifetime.as_secs(),
            "scope": terms.scope,
            "refresh_token": token.to_string(),
        });
        Ok(reply::json(StatusCode::OK, &issued))
    }

    /// The ID of the grant that a token of either kind names.
    pub(super) fn grant_of(&self, token: &str) -> Option<String> {
        match RefreshToken::parse(token) {
            Some(token) => Some(token.grant_id()),
            None => self.claims(token).map(|claims| claims.sid),
        }
    }

    /// RFC 7009. Either kind of token ends its whole grant, and an unknown one is no error.
    pub(super) async fn revoke(&self, params: &Params) -> Result<Reply> {
        if let Some(grant) = self.grant_of(params.require("token")?)
            && let Some(terms) = self.grants.terms(&grant).await?
        {
            if let Some(client_id) = params.get("client_id") {
                check_owner(&terms, client_id)?;
            }
            self.grants.revoke(&grant).await?;
            log::info!("sign-in: a grant of {} is revoked", terms.user);
        }
        Ok(reply::empty(StatusCode::OK))
    }
}

fn check_owner(terms: &Terms, client_id: &str) -> Result<()> {
    match terms.client == digest(client_id) {
        true => Ok(()),
        false => Err(Refusal::grant("The token was issued to another client.")),
    }
}

/// RFC 8707 §2.2: a token may be for less than was granted, and by default is for all of it.
fn narrowed(terms: &Terms, wanted: Option<Resource>) -> Result<Resource> {
    match wanted {
        None => Ok(terms.resource.clone()),
        Some(wanted) if terms.resource.covers(&wanted) => Ok(wanted),
        Some(_) => Err(Refusal::new(
            "invalid_target",
            "The user did not allow this resource. Sign in for it.",
        )),
    }
}
