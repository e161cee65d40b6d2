//! The one door to `ureq`: a single request, whose reply is read whole and within limits.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::header::{AUTHORIZATION, LOCATION};
use http::{HeaderValue, Method, Request, Response, StatusCode, Uri};
use rustls::pki_types::CertificateDer;
use serde_json::Value;
use tokio::sync::Semaphore;
use ureq::config::ConfigBuilder;
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::typestate::AgentScope;
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{DefaultConnector, NextTimeout};
use ureq::{Proxy, ProxyProtocol};
use url::Url;

use super::retry::{Failure, Outlook, means_nothing_listens};
use super::{destination, tls};

const SIGN_IN_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_SIGN_IN_BYTES: u64 = 1 << 20;
const MAX_SIGN_IN_CALLS: usize = 64;

pub(crate) type Reply = Response<Vec<u8>>;

/// How a call is made. Any status is a reply, and a failure's reason lacks its subject.
#[derive(Clone)]
pub(crate) struct OneShot {
    /// For each request, from looking up the name to the end of the body.
    pub timeout: Duration,
    pub max_bytes: u64,
    pub route: Route,
    /// A PEM file.
    pub extra_roots: Option<PathBuf>,
    /// Only a GET is redirected. With none allowed, a redirect is a reply like any other.
    pub max_redirects: u32,
    /// Limits how many of these calls hold a thread at once.
    pub slots: Option<&'static Semaphore>,
    /// Keeps connections open between calls, which must then all go to one origin.
    pub kept: Option<Kept>,
}

#[derive(Clone, Default)]
pub(crate) struct Kept(Arc<OnceLock<ureq::Agent>>);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Route {
    /// Through the proxy that the environment names for the URL.
    Usual,
    Direct,
    /// For a URL that a stranger chose. A proxy would resolve the name itself, unchecked.
    PublicOnly,
}

impl OneShot {
    pub fn new(timeout: Duration, max_bytes: u64) -> Self {
        Self {
            timeout,
            max_bytes,
            route: Route::Usual,
            extra_roots: None,
            max_redirects: 0,
            slots: None,
            kept: None,
        }
    }

    /// For the calls that signing a person in takes, which strangers can set off.
    pub fn for_sign_in() -> Self {
        static SLOTS: Semaphore = Semaphore::const_new(MAX_SIGN_IN_CALLS);
        Self {
            slots: Some(&SLOTS),
            ..Self::new(SIGN_IN_TIMEOUT, MAX_SIGN_IN_BYTES)
        }
    }

    /// Off the async thread.
    pub async fn send(&self, request: http::Result<Request<String>>) -> Result<Reply, Failure> {
        let slot = match self.slots {
            Some(slots) => Some(
                tokio::time::timeout(self.timeout, slots.acquire())
                    .await
                    .map_err(|_| Failure::passing("has too many calls waiting for it"))?,
            ),
            None => None,
        };
        let this = self.clone();
        let sending = tokio::task::spawn_blocking(move || {
            let _slot = slot;
            this.send_blocking(request)
        });
        sending.await.map_err(unsent)?
    }

    pub fn send_blocking(&self, request: http::Result<Request<String>>) -> Result<Reply, Failure> {
        let mut request = request.map_err(unsent)?;
        let mut url = Url::parse(&request.uri().to_string()).map_err(unsent)?;
        if self.max_redirects == 0 || request.method() != Method::GET {
            return self.exchange(&url, request);
        }
        for _ in 0..=self.max_redirects {
            let reply = self.exchange(&url, request.clone())?;
            let location = reply.headers().get(LOCATION);
            let Some(location) = location.filter(|_| reply.status().is_redirection()) else {
                return Ok(reply);
            };
            let next = url.join(location.to_str().map_err(unsent)?);
            let next = next.map_err(unsent)?;
            if next.origin() != url.origin() {
                if request.headers().contains_key(AUTHORIZATION) {
                    return Err(Failure::lasting("redirected to another host"));
                } else if next.scheme() != "https" {
                    return Err(Failure::lasting("redirects to plain HTTP"));
                }
            }
            *request.uri_mut() = next.as_str().parse().map_err(unsent)?;
            url = next;
        }
        let limit = self.max_redirects;
        Err(Failure::lasting(format!(
            "redirected more than {limit} times"
        )))
    }

    fn exchange(&self, url: &Url, request: Request<String>) -> Result<Reply, Failure> {
        let agent = self.agent(url).map_err(unsent)?;
        let response = match *request.method() {
            Method::GET => agent.run(request.map(drop)),
            _ => agent.run(request),
        };
        let (head, mut body) = response.map_err(|it| self.no_answer(it))?.into_parts();
        let body = match body.with_config().limit(self.max_bytes).read_to_vec() {
            Err(error) if head.status.is_success() => return Err(self.no_answer(error)),
            body => body.unwrap_or_default(),
        };
        Ok(Response::from_parts(head, body))
    }

    fn agent(&self, url: &Url) -> anyhow::Result<ureq::Agent> {
        let kept = self.kept.as_ref().map(|Kept(agent)| agent);
        if let Some(agent) = kept.and_then(|kept| kept.get()) {
            return Ok(agent.clone());
        }
        let roots = self.extra_roots.as_deref().map(tls::read_certificates);
        let settings =
            settings_trusting(url, self.timeout, &roots.transpose()?.unwrap_or_default());
        let agent = match self.route {
            Route::Usual => settings.proxy(proxy_for(url)?).build().into(),
            Route::Direct => settings.build().into(),
            Route::PublicOnly => {
                ureq::Agent::with_parts(settings.build(), DefaultConnector::default(), PublicOnly)
            }
        };
        Ok(kept
            .map_or(&agent, |kept| kept.get_or_init(|| agent.clone()))
            .clone())
    }

    fn no_answer(&self, error: ureq::Error) -> Failure {
        match error {
            ureq::Error::Timeout(_) => Failure::passing(format!(
                "did not answer within {} s",
                self.timeout.as_secs()
            )),
            ureq::Error::BodyExceedsLimit(_) => Failure::lasting(format!(
                "answered with more than {} bytes, which is the limit",
                self.max_bytes
            )),
            ureq::Error::Io(error) => Failure {
                reason: format!("could not be reached: {error}"),
                outlook: match means_nothing_listens(error.kind()) {
                    true => Outlook::Down,
                    false => Outlook::Unclear,
                },
            },
            error => Failure::unclear(format!("could not be reached: {error}")),
        }
    }
}

fn unsent(error: impl Into<anyhow::Error>) -> Failure {
    Failure::lasting(format!("could not be asked: {:#}", error.into()))
}

/// Filters the very addresses that are connected to, so a name cannot change its answer after a check.
#[derive(Debug)]
struct PublicOnly;

impl Resolver for PublicOnly {
    fn resolve(
        &self,
        uri: &Uri,
        config: &ureq::config::Config,
        timeout: NextTimeout,
    ) -> Result<ResolvedSocketAddrs, ureq::Error> {
        let addresses = DefaultResolver::default().resolve(uri, config, timeout)?;
        match addresses.iter().all(|it| destination::is_public(it.ip())) {
            true => Ok(addresses),
            // The same as for no address, so that strangers learn no internal names.
            false => Err(ureq::Error::HostNotFound),
        }
    }
}

/// Sends `request` off the async thread. A reply that is not JSON reads as null.
pub async fn json(request: Request<String>) -> anyhow::Result<(StatusCode, Value)> {
    let origin = destination::printable(&Url::parse(&request.uri().to_string())?);
    let reply = OneShot::for_sign_in().send(Ok(request)).await;
    let reply = reply.map_err(|failure| failure.by(&origin))?;
    Ok((reply.status(), json_in(&reply)))
}

/// Null if the body is not JSON.
pub(crate) fn json_in(reply: &Reply) -> Value {
    serde_json::from_slice(reply.body()).unwrap_or_default()
}

/// How long `Cache-Control` lets a document be kept.
pub(crate) fn max_age(reply: &Reply) -> Option<Duration> {
    let values = reply.headers().get_all("cache-control").iter();
    let directives = values.flat_map(|value| value.to_str().unwrap_or_default().split(','));
    let seconds = |directive: &str| match directive.trim().to_ascii_lowercase().as_str() {
        "no-store" | "no-cache" => Some(0),
        other => other.strip_prefix("max-age=")?.parse().ok(),
    };
    directives
        .filter_map(seconds)
        .min()
        .map(Duration::from_secs)
}

/// An agent for calls to `url`. It follows no redirect, and an error status is a response.
pub fn agent(url: &Url, timeout: Duration) -> ureq::Agent {
    settings(url, timeout).build().into()
}

pub fn settings(url: &Url, timeout: Duration) -> ConfigBuilder<AgentScope> {
    settings_trusting(url, timeout, &[]).proxy(proxy_for(url).unwrap_or_default())
}

/// `ureq` would read the variables by a rule of its own.
fn proxy_for(url: &Url) -> anyhow::Result<Option<Proxy>> {
    let Some(proxy) = destination::proxy_for(url) else {
        return Ok(None);
    };
    let mut settings = Proxy::builder(match proxy.uri().scheme_str() {
        Some("http") => ProxyProtocol::Http,
        Some("https") => ProxyProtocol::Https,
        _ => return Err(destination::unsupported(&proxy)),
    });
    settings = settings.host(proxy.uri().host().unwrap_or_default());
    if let Some(port) = proxy.uri().port_u16() {
        settings = settings.port(port);
    }
    let basic = proxy.basic_auth().map(HeaderValue::as_bytes);
    let pair = basic.and_then(|it| STANDARD.decode(it.strip_prefix(b"Basic ")?).ok());
    if let Some((user, password)) =
        String::from_utf8_lossy(&pair.unwrap_or_default()).split_once(':')
    {
        settings = settings.username(user).password(password);
    }
    Ok(Some(settings.build()?))
}

fn settings_trusting(
    url: &Url,
    timeout: Duration,
    extra_roots: &[CertificateDer],
) -> ConfigBuilder<AgentScope> {
    let mut settings = ureq::Agent::config_builder()
        .timeout_global(Some(timeout))
        .http_status_as_error(false)
        .max_redirects(0)
        .proxy(None)
        .user_agent(format!("mcp-gateway/{}", crate::VERSION));
    if url.scheme() == "https" {
        let system = tls::SYSTEM_ROOTS.iter().map(|it| Certificate::from_der(it));
        let extra = (extra_roots.iter()).map(|it| Certificate::from_der(it).to_owned());
        settings = settings.tls_config(
            TlsConfig::builder()
                .root_certs(RootCerts::from(system.chain(extra)))
                .unversioned_rustls_crypto_provider(tls::provider())
                .build(),
        );
    }
    settings
}
