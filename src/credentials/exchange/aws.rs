//! AWS: `AssumeRoleWithWebIdentity` gives keys, and they sign each request by Signature Version 4.

use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use aws_credential_types::Credentials;
use aws_lc_rs::digest;
use aws_sigv4::http_request::{SignableBody, SignableRequest, SigningSettings, sign};
use aws_sigv4::sign::v4::SigningParams;
use futures_util::future::BoxFuture;
use http::header::{CONTENT_TYPE, HOST};
use http::{HeaderName, HeaderValue, Request};
use serde::Deserialize;
use url::Url;

use super::{Exchange, Failure, Outlook, Provider, Token};
use crate::config::AwsHost;
use crate::credentials::jwt;
use crate::credentials::token::{Signer, lifetime_until};
use crate::environment::variable;
use crate::rpc::Frame;
use crate::secret::hex;

const AUDIENCE: &str = "sts.amazonaws.com";
const LIFETIME: Duration = Duration::from_secs(3600);
const MAX_SESSION_NAME_BYTES: usize = 64;
/// These come with status 400, and may pass all the same.
const PASSING_CODES: [&str; 5] = [
    // Also when STS could not fetch the issuer's keys just then.
    "InvalidIdentityToken",
    "IDPCommunicationError",
    "Throttling",
    "ThrottlingException",
    "RequestTimeout",
];
/// How a region's name begins, and the domain of its partition.
const PARTITIONS: [(&str, &str); 7] = [
    ("cn-", "amazonaws.com.cn"),
    ("eusc-", "amazonaws.eu"),
    ("us-iso-", "c2s.ic.gov"),
    ("us-isob-", "sc2s.sgov.gov"),
    ("eu-isoe-", "cloud.adc-e.uk"),
    ("us-isof-", "csp.hci.ic.gov"),
    ("", "amazonaws.com"),
];

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Aws {
    role_arn: String,
    region: Option<String>,
    service: Option<String>,
}

/// What a signature is valid for.
struct Scope {
    region: String,
    service: String,
}

impl Aws {
    fn scope(&self, server: &Url) -> Option<Scope> {
        let host = AwsHost::of(server);
        Some(Scope {
            region: self
                .region
                .as_deref()
                .or(host.map(|host| host.region))?
                .into(),
            service: self
                .service
                .as_deref()
                .or(host.map(|host| host.service))?
                .into(),
        })
    }

    async fn assume_role(&self, exchange: &Exchange) -> Result<Token, Failure> {
        let scope = self.scope(&exchange.server.url);
        let scope = scope.ok_or_else(|| Failure::lasting("`auth` needs `region` and `service`"))?;
        let sts = exchange.token_service("AWS STS", &sts_url(&scope.region))?;
        let identity = exchange.job_token(AUDIENCE).await?;
        let fields = [
            ("Action", "AssumeRoleWithWebIdentity"),
            ("Version", "2011-06-15"),
            ("RoleArn", &self.role_arn),
            ("RoleSessionName", &session_name(identity.expose())),
            ("WebIdentityToken", identity.expose()),
            ("DurationSeconds", &LIFETIME.as_secs().to_string()),
        ];
        let reply = sts.post_form(Request::builder(), &fields).await?;
        let body = String::from_utf8_lossy(reply.body());
        let document = roxmltree::Document::parse(&body).ok();
        let text_of = |name: &str| {
            let mut elements = document.as_ref()?.descendants();
            Some(
                elements
                    .find(|node| node.tag_name().name() == name)?
                    .text()?
                    .trim(),
            )
        };
        if !reply.status().is_success() {
            let mut failure = sts.refusal(&reply, &[text_of("Code"), text_of("Message")]);
            if failure.outlook == Outlook::Lasting
                && text_of("Code").is_some_and(|code| PASSING_CODES.contains(&code))
            {
                failure.outlook = Outlook::Passing(Duration::ZERO);
                // A wrong audience or issuer gets `InvalidIdentityToken` too.
                failure
                    .reason
                    .extend(exchange.offered().map(|claims| format!("\n{claims}")));
            }
            return Err(failure);
        }
        let read = || {
            let part = |name| text_of(name).with_context(|| format!("its reply has no `{name}`"));
            let (id, secret, session) = (
                part("AccessKeyId")?,
                part("SecretAccessKey")?,
                part("SessionToken")?,
            );
            // The signer would panic on text that no header can hold.
            HeaderValue::try_from([id, session].concat())
                .context("its keys cannot be sent in a header")?;
            let credentials = Credentials::new(
                id,
                secret,
                Some(session.into()),
                None,
                "AssumeRoleWithWebIdentity",
            );
            let lifetime = lifetime_until(part("Expiration")?, LIFETIME)?;
            Token::signing(
                session,
                &[id, secret, session],
                Keys { credentials, scope },
                lifetime,
            )
        };
        read().map_err(|error| sts.unusable(&error))
    }
}

impl Provider for Aws {
    fn obtain<'call>(
        &'call self,
        exchange: &'call Exchange,
    ) -> BoxFuture<'call, Result<Token, Failure>> {
        Box::pin(self.assume_role(exchange))
    }

    fn advice(&self) -> &'static str {
        "that the role may call the server, and `auth.region` and `auth.service`"
    }
}

fn sts_url(region: &str) -> String {
    let partition = PARTITIONS
        .iter()
        .find(|(start, _)| region.starts_with(start));
    format!(
        "https://sts.{region}.{}/",
        partition.map_or("", |(_, domain)| domain)
    )
}

/// `OWNER.REPO@RUN`, which CloudTrail shows. A long repository's name is cut, and the run's is not.
fn session_name(job_token: &str) -> String {
    let claims = jwt::payload(job_token).unwrap_or_default();
    let fact = |name: &str| {
        let known = claims[name].as_str().map(String::from);
        let text = known.or_else(|| variable(&format!("GITHUB_{}", name.to_uppercase())));
        let is_refused = |letter: char| !letter.is_ascii_alphanumeric() && !"_-".contains(letter);
        text.map_or("unknown".into(), |text| text.replace(is_refused, "."))
    };
    let (mut repository, mut run) = (fact("repository"), fact("run_id"));
    run.truncate(MAX_SESSION_NAME_BYTES / 2);
    repository.truncate(MAX_SESSION_NAME_BYTES - "@".len() - run.len());
    format!("{repository}@{run}")
}

struct Keys {
    credentials: Credentials,
    scope: Scope,
}

/// Proxies on the way may change any other header.
fn is_signed(name: &HeaderName) -> bool {
    [HOST, CONTENT_TYPE].contains(name)
        || ["x-amz", "mcp-"]
            .iter()
            .any(|start| name.as_str().starts_with(start))
}

impl Signer for Keys {
    fn sign(&self, request: &mut Request<Frame>, url: &Url) -> Result<()> {
        let mut hash = digest::Context::new(&digest::SHA256);
        request.body().parts().for_each(|part| hash.update(part));
        let body = SignableBody::Precomputed(hex(hash.finish().as_ref()));
        let headers = request.headers().iter().filter(|(name, _)| is_signed(name));
        let headers =
            headers.map(|(name, value)| Ok((name.as_str(), str::from_utf8(value.as_bytes())?)));
        let headers = headers
            .collect::<Result<Vec<_>>>()
            .context("a header to be signed is not UTF-8")?;
        let signable = SignableRequest::new(
            request.method().as_str(),
            url.as_str(),
            headers.into_iter(),
            body,
        )?;
        let identity = self.credentials.clone().into();
        let parameters = SigningParams::builder()
            .identity(&identity)
            .region(&self.scope.region)
            .name(&self.scope.service)
            .time(SystemTime::now())
            .settings(SigningSettings::default())
            .build()?;
        let (additions, _) = sign(signable, &parameters.into())?.into_parts();
        additions.apply_to_request_http1x(request);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use base64::Engine;
    use base64::engine::general_purpose::URL_SAFE_NO_PAD;

    use super::*;

    #[test]
    fn the_sts_is_in_the_regions_partition() {
        assert_eq!(
            sts_url("us-gov-west-1"),
            "https://sts.us-gov-west-1.amazonaws.com/"
        );
        assert_eq!(
            sts_url("cn-north-1"),
            "https://sts.cn-north-1.amazonaws.com.cn/"
        );
        assert_eq!(
            sts_url("us-isob-east-1"),
            "https://sts.us-isob-east-1.sc2s.sgov.gov/"
        );
    }

    #[test]
    fn a_long_repository_leaves_room_for_the_run() {
        let claims = serde_json::json!({ "repository": format!("o/é{}", "r".repeat(100)), "run_id": "12345" });
        let name = session_name(&format!(
            "e30.{}.c2ln",
            URL_SAFE_NO_PAD.encode(claims.to_string())
        ));
        assert_eq!(name, format!("o..{}@12345", "r".repeat(55)));
    }
}
