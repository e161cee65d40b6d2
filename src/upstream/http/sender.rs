//! One HTTP request to a server: its headers, its credential and its redirects.

use std::sync::Arc;
use std::time::Duration;

use http::header::{ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_TYPE, LOCATION, USER_AGENT};
use http::{HeaderMap, HeaderValue, Method, StatusCode, Uri};
use url::{Position, Url};

use super::cookies::Cookies;
use super::refusal::{Refusal, rejection};
use crate::config::HttpConfig;
use crate::credentials::{Credential, Unobtained};
use crate::net::dial::Dialer;
use crate::net::pool::{Pool, PooledResponse, Purpose, SendError};
use crate::net::{body, printable};
use crate::rpc::{Fault, Frame};
use crate::upstream::outgoing::WireError;

const MAX_REDIRECTS: usize = 5;
const DRAIN_WAIT: Duration = Duration::from_secs(1);
const OUR_AGENT: &str = concat!("mcp-gateway/", env!("CARGO_PKG_VERSION"));

pub struct HttpClient {
    pub(super) target: Target,
    headers: HeaderMap,
    pub(in crate::upstream) pool: Pool,
}

/// A URL on the server's origin.
pub(super) struct Target {
    url: Url,
    path: Uri,
}

impl Target {
    fn new(url: Url) -> Result<Self, http::uri::InvalidUri> {
        Ok(Self {
            path: url[Position::BeforePath..Position::AfterQuery].parse()?,
            url,
        })
    }

    /// Where the server sends us next. Another origin would get the server's credentials.
    pub fn follow(&self, reference: &str) -> Result<Self, Fault> {
        let unusable = || Fault::unavailable("it pointed to an address that is not a URL");
        let url = self.url.join(reference).map_err(|_| unusable())?;
        if url.origin() != self.url.origin() {
            return Err(Fault::unavailable(format!(
                "it redirected to another origin, {}, where no credential may follow; if that address is right, make it the server's `url`",
                printable(&url)
            )));
        }
        Self::new(url).map_err(|_| unusable())
    }
}

impl HttpClient {
    pub fn new(config: &HttpConfig) -> anyhow::Result<Self> {
        let dialer = Dialer::new(
            &config.url,
            config.ca_cert_file.as_deref(),
            config.connect_timeout,
        )?;
        let mut headers = config.headers.clone();
        // For what each request adds.
        headers.reserve(12);
        headers
            .entry(USER_AGENT)
            .or_insert(HeaderValue::from_static(OUR_AGENT));
        // With no such header, a proxy may compress as it likes.
        headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        Ok(Self {
            target: Target::new(config.url.clone())?,
            headers,
            pool: Pool::new(dialer),
        })
    }
}

#[derive(Clone)]
pub struct HttpSender {
    pub(super) client: Arc<HttpClient>,
    credential: Option<Arc<dyn Credential>>,
    cookies: Arc<Cookies>,
}

impl HttpSender {
    pub fn new(
        client: Arc<HttpClient>,
        credential: Option<Arc<dyn Credential>>,
        cookies: Arc<Cookies>,
    ) -> Self {
        Self {
            client,
            credential,
            cookies,
        }
    }

    /// The configured headers, with what `add` puts in.
    pub(super) fn headers_with(&self, add: impl FnOnce(&mut HeaderMap)) -> HeaderMap {
        let mut all = self.client.headers.clone();
        add(&mut all);
        all
    }

    /// Gives any response but a redirect or a 401. `contents` runs for each try, so the first needs no copy.
    pub(super) async fn send(
        &self,
        method: Method,
        purpose: Purpose,
        target: &Target,
        contents: impl Fn() -> (HeaderMap, Frame),
    ) -> Result<PooledResponse, WireError> {
        let mut redirected = None;
        let mut redirects = 0;
        let mut renewed = false;
        loop {
            let target = redirected.as_ref().unwrap_or(target);
            let (mut headers, body) = contents();
            self.cookies.add_to(&mut headers, &target.url);
            let mut request = http::Request::new(body);
            *request.method_mut() = method.clone();
            *request.uri_mut() = target.path.clone();
            *request.headers_mut() = headers;
            let authorization = self.authorize(&mut request, &target.url).await?;
            let response = self
                .client
                .pool
                .send_for(purpose, request)
                .await
                .map_err(|error| failure(target, error))?;
            self.cookies.keep_from(&response.head.headers, &target.url);
            match response.head.status.as_u16() {
                301 | 307 | 308 if redirects < MAX_REDIRECTS => {
                    redirects += 1;
                    let location = response
                        .head
                        .headers
                        .get(LOCATION)
                        .and_then(|to| to.to_str().ok());
                    redirected = Some(target.follow(location.unwrap_or_default())?);
                }
                300..=399 => {
                    let location = response
                        .head
                        .headers
                        .get(LOCATION)
                        .and_then(|to| to.to_str().ok());
                    target.follow(location.unwrap_or_default())?;
                    let status = response.head.status;
                    let reason = format!(
                        "it answered {status}; only 301, 307 and 308 are followed, {MAX_REDIRECTS} times at most"
                    );
                    return Err(Fault::unavailable(reason).into());
                }
                401 | 403 => {
                    let used = self.credential.as_ref().zip(authorization.as_ref());
                    if let Some((credential, used)) = used
                        && wants_another_credential(&response)
                        && !std::mem::replace(&mut renewed, true)
                    {
                        credential.reject(used);
                        continue;
                    }
                    let credential = self.credential.as_deref();
                    return Err(Box::pin(rejection(response, credential, authorization)).await);
                }
                200 if is_compressed(&response) => {
                    let reason = "it compressed its answer, though asked for `Accept-Encoding: identity`; the request may have run";
                    return Err(Fault::unavailable(reason).into());
                }
                _ => return Ok(response),
            }
        }
    }

    /// Posts a message to which the status is the whole reply.
    pub(super) async fn post_unanswered(
        &self,
        purpose: Purpose,
        target: &Target,
        contents: impl Fn() -> (HeaderMap, Frame),
        has_session: bool,
    ) -> Result<(), WireError> {
        let response = self.send(Method::POST, purpose, target, contents).await?;
        if response.head.status.is_success() {
            drain(response);
            return Ok(());
        }
        Err(self.refusal(response).await.into_error(has_session))
    }

    pub(super) async fn refusal(&self, response: PooledResponse) -> Refusal {
        Refusal::read(response, self.credential.as_deref()).await
    }

    async fn authorize(
        &self,
        request: &mut http::Request<Frame>,
        url: &Url,
    ) -> Result<Option<HeaderValue>, WireError> {
        let Some(credential) = &self.credential else {
            return Ok(None);
        };
        credential
            .authorize(request, url)
            .await
            .map(Some)
            .map_err(|error| {
                let unobtained = error.downcast_ref::<Unobtained>();
                let wait = unobtained.and_then(Unobtained::may_pass_after);
                let fault = Fault {
                    is_passing: wait.is_some(),
                    retry_after: (wait.filter(|it| !it.is_zero()))
                        .map(|it| it.as_secs_f64().ceil() as u32),
                    ..Fault::unavailable(format!("{error:#}"))
                };
                match unobtained.is_some_and(Unobtained::is_server_down) {
                    true => WireError::Unreachable(fault),
                    false => fault.into(),
                }
            })
    }
}

/// Some of AWS's services say with 403 that keys have expired.
fn wants_another_credential(response: &PooledResponse) -> bool {
    let by_aws = response.head.headers.get("x-amzn-errortype");
    response.head.status == StatusCode::UNAUTHORIZED
        || by_aws.is_some_and(|kind| kind.as_bytes().starts_with(b"ExpiredToken"))
}

fn failure(target: &Target, error: SendError) -> WireError {
    let url = printable(&target.url);
    let fault = |message| Fault {
        is_passing: error.may_pass(),
        ..Fault::unavailable(message)
    };
    match &error {
        SendError::Unreachable(error) => {
            WireError::Unreachable(fault(format!("cannot reach {url}: {error:#}")))
        }
        SendError::Interrupted(error) => {
            let cause = std::error::Error::source(error)
                .map_or(String::new(), |cause| format!(": {cause}"));
            WireError::Failed(fault(format!(
                "{url} hung up without an answer, and may have run the request: {error}{cause}"
            )))
        }
    }
}

fn is_compressed(response: &PooledResponse) -> bool {
    let coding = response
        .head
        .headers
        .get(CONTENT_ENCODING)
        .and_then(|it| it.to_str().ok());
    coding.is_some_and(|coding| ["gzip", "br", "deflate", "zstd"].contains(&coding))
}

pub(super) fn is_event_stream(response: &PooledResponse) -> bool {
    let media_type = response
        .head
        .headers
        .get(CONTENT_TYPE)
        .map(HeaderValue::as_bytes);
    let start = media_type.and_then(|media_type| media_type.get(..17));
    start.is_some_and(|start| start.eq_ignore_ascii_case(b"text/event-stream"))
}

/// Reads past the rest of a response in the background, so that its connection can be used again.
pub(super) fn drain(mut response: PooledResponse) {
    if !hyper::body::Body::is_end_stream(&response.body) {
        tokio::spawn(tokio::time::timeout(DRAIN_WAIT, async move {
            let response = &mut response;
            while let Ok(Some(_)) = body::next_chunk(&mut response.body).await {}
        }));
    }
}
