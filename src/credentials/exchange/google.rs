//! Google's workload identity federation, and then perhaps a token of a service account.

use std::time::Duration;

use futures_util::future::BoxFuture;
use http::Request;
use http::header::{AUTHORIZATION, CONTENT_TYPE};
use serde::Deserialize;
use serde_json::json;
use url::Url;

use super::{ACCESS_TOKEN_TYPE, JWT_TOKEN_TYPE, TOKEN_EXCHANGE, access_token};
use super::{Exchange, Failure, Provider, Token};
use crate::credentials::token::{lifetime_of_jwt, lifetime_until};
use crate::oidc::{ClientAuth, text};

const STS: &str = "https://sts.googleapis.com/v1/token";
const IAM_CREDENTIALS: &str = "https://iamcredentials.googleapis.com";
const SCOPE: &str = "https://www.googleapis.com/auth/cloud-platform";
const SCOPE_TO_IMPERSONATE: &str = "https://www.googleapis.com/auth/iam";
const LIFETIME: Duration = Duration::from_secs(3600);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Google {
    workload_identity_provider: String,
    service_account: Option<String>,
    id_token_audience: Option<String>,
    scope: Option<String>,
}

impl Google {
    fn scope(&self) -> &str {
        self.scope.as_deref().unwrap_or(SCOPE)
    }

    async fn federate(&self, exchange: &Exchange, scope: &str) -> Result<Token, Failure> {
        let sts = exchange.token_service("Google's STS", STS)?;
        let audience = format!("//iam.googleapis.com/{}", self.workload_identity_provider);
        let subject = exchange.job_token(&format!("https:{audience}")).await?;
        let fields = [
            ("grant_type", TOKEN_EXCHANGE),
            ("audience", &audience),
            ("scope", scope),
            ("requested_token_type", ACCESS_TOKEN_TYPE),
            ("subject_token", subject.expose()),
            ("subject_token_type", JWT_TOKEN_TYPE),
        ];
        access_token(&sts, None, &ClientAuth::None, &fields).await
    }

    async fn impersonate(&self, exchange: &Exchange, account: &str) -> Result<Token, Failure> {
        let (method, body) = match &self.id_token_audience {
            Some(audience) => (
                "generateIdToken",
                // Identity-Aware Proxy needs the address, and Cloud Run takes either.
                json!({ "audience": audience, "delegates": null, "includeEmail": true }),
            ),
            None => {
                let (scopes, lifetime) = (
                    Vec::from_iter(self.scope().split_whitespace()),
                    format!("{}s", LIFETIME.as_secs()),
                );
                (
                    "generateAccessToken",
                    json!({ "delegates": null, "scope": scopes, "lifetime": lifetime }),
                )
            }
        };
        let url =
            iam_url(exchange.config.token_url.as_ref(), account, method).map_err(|error| {
                Failure::lasting(format!("`serviceAccount` cannot be part of a URL: {error}"))
            })?;
        let iam = exchange.cloud_service("Google's IAM", url);
        let federated = self.federate(exchange, SCOPE_TO_IMPERSONATE).await?;
        let request = Request::post("/")
            .header(AUTHORIZATION, &federated.header)
            .header(CONTENT_TYPE, "application/json");
        let reply = iam.json_of(&iam.send(request, body.to_string()).await?)?;
        let read = || match self.id_token_audience {
            Some(_) => text(&reply, "token")
                .and_then(|token| Token::bearer(token, lifetime_of_jwt(token)?)),
            None => Token::bearer(
                text(&reply, "accessToken")?,
                lifetime_until(text(&reply, "expireTime")?, LIFETIME)?,
            ),
        };
        read().map_err(|error| iam.unusable(&error))
    }
}

/// What an STS outside Google issued is not sent to Google: that service answers for IAM too.
fn iam_url(token_url: Option<&Url>, account: &str, method: &str) -> Result<Url, url::ParseError> {
    let is_foreign = |url: &&Url| {
        !url.host_str()
            .is_some_and(|host| host.ends_with(".googleapis.com"))
    };
    let origin = token_url
        .filter(is_foreign)
        .map_or(IAM_CREDENTIALS.into(), crate::net::printable);
    Url::parse(&format!(
        "{origin}/v1/projects/-/serviceAccounts/{account}:{method}"
    ))
}

impl Provider for Google {
    fn obtain<'call>(
        &'call self,
        exchange: &'call Exchange,
    ) -> BoxFuture<'call, Result<Token, Failure>> {
        match &self.service_account {
            Some(account) => Box::pin(self.impersonate(exchange, account)),
            None => Box::pin(self.federate(exchange, self.scope())),
        }
    }

    fn advice(&self) -> &'static str {
        match self.id_token_audience {
            Some(_) => {
                "that `auth.idTokenAudience` is the service's URL, and that the service account may invoke it"
            }
            None => {
                "`auth.scope` and the roles that were granted; Cloud Run needs `auth.idTokenAudience`"
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn iam_is_googles_unless_the_sts_is_not() {
        for (token_url, origin) in [
            (None, IAM_CREDENTIALS),
            (
                Some("https://sts.us-east1.rep.googleapis.com/v1/token"),
                IAM_CREDENTIALS,
            ),
            (Some("https://relay.test/v1/token"), "https://relay.test"),
        ] {
            let url = iam_url(
                token_url.map(|url| url.parse().unwrap()).as_ref(),
                "a@p",
                "m",
            )
            .unwrap();
            assert_eq!(
                url.as_str(),
                format!("{origin}/v1/projects/-/serviceAccounts/a@p:m")
            );
        }
    }
}
