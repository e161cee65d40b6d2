//! Where spans go, and one request to it.

use std::time::Duration;

use anyhow::{Result, bail};
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, HeaderValue};
use percent_encoding::percent_decode_str;
use url::Url;

use crate::config::{CollectorHeaders, TracingSettings};
use crate::net::one_shot::{Kept, OneShot};
use crate::net::retry::{Outlook, retry_after};
use crate::secret;

const ENDPOINT_VARIABLE: &str = "OTEL_EXPORTER_OTLP_ENDPOINT";
const HEADERS_VARIABLE: &str = "OTEL_EXPORTER_OTLP_HEADERS";
const LIST_VARIABLE: &str = "GH_AW_OTLP_ENDPOINTS";
const MAX_COLLECTORS: usize = 8;
const TRACES_PATH: &str = "/v1/traces";
const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_REPLY_BYTES: u64 = 64 << 10;

type Pairs = Vec<(String, String)>;

pub struct Collector {
    pub url: Url,
    headers: HeaderMap,
    call: OneShot,
}

pub struct Refusal {
    pub reason: String,
    /// The least time before another try. `None` if another would fail too.
    pub retry_after: Option<Duration>,
}

impl Collector {
    /// Each gets only the headers that were given for it.
    pub fn all(settings: &TracingSettings) -> Result<Vec<Self>> {
        // Read first, so that the values are hidden even when there is no collector.
        let mut pairs = split(&std::env::var(HEADERS_VARIABLE).unwrap_or_default());
        match &settings.headers {
            Some(CollectorHeaders::List(list)) => pairs.extend(split(list.expose())),
            Some(CollectorHeaders::Table(table)) => {
                pairs.extend(table.iter().map(|(k, v)| (k.clone(), v.expose().into())));
            }
            None => {}
        }
        let first = endpoint(settings)?.map(|url| (url, pairs));
        let mut collectors = Vec::<Self>::new();
        for (url, pairs) in first.into_iter().chain(listed()) {
            let new = Self::new(url, pairs, settings);
            match collectors.iter_mut().find(|known| known.url == new.url) {
                Some(known) => known.headers.extend(new.headers),
                None => collectors.push(new),
            }
        }
        if collectors.len() > MAX_COLLECTORS {
            log::warn!(
                "spans go to only the first {MAX_COLLECTORS} collectors; shorten {LIST_VARIABLE}"
            );
            collectors.truncate(MAX_COLLECTORS);
        }
        Ok(collectors)
    }

    fn new(mut url: Url, pairs: Pairs, settings: &TracingSettings) -> Self {
        let signal = settings.signal_path.as_deref().unwrap_or(TRACES_PATH);
        let signal = format!("/{}", signal.trim_start_matches('/'));
        let base = url.path().trim_end_matches('/');
        let base = base.strip_suffix(&signal).unwrap_or(base);
        url.set_path(&format!("{base}{signal}"));

        let mut headers = HeaderMap::new();
        for (index, (name, value)) in pairs.into_iter().enumerate() {
            match (HeaderName::try_from(name), HeaderValue::try_from(value)) {
                (Ok(name), Ok(mut value)) => {
                    value.set_sensitive(true);
                    headers.insert(name, value);
                }
                _ => log::warn!(
                    "header {} for the span collector is left out; write {HEADERS_VARIABLE} as name=value,name=value",
                    index + 1
                ),
            }
        }
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        let call = OneShot {
            kept: Some(Kept::default()),
            ..OneShot::new(TIMEOUT, MAX_REPLY_BYTES)
        };
        Self { url, headers, call }
    }

    /// Blocks.
    pub fn send(&self, body: &str) -> Result<(), Refusal> {
        let mut request = http::Request::post(self.url.as_str());
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        let sent = self.call.send_blocking(request.body(body.into()));
        let response = sent.map_err(|failure| Refusal {
            retry_after: (failure.outlook != Outlook::Lasting).then_some(Duration::ZERO),
            reason: failure.by("it").reason,
        })?;
        let status = response.status();
        if status.is_success() {
            return Ok(());
        }
        // The statuses that OTLP/HTTP lets a client retry.
        let is_passing = matches!(status.as_u16(), 429 | 502..=504);
        Err(Refusal {
            reason: format!("HTTP {}", status.as_u16()),
            retry_after: is_passing.then(|| retry_after(response.headers()).unwrap_or_default()),
        })
    }
}

fn endpoint(settings: &TracingSettings) -> Result<Option<Url>> {
    let is_configured = !settings.endpoint.is_empty();
    let text = match is_configured {
        true => settings.endpoint.clone(),
        false => std::env::var(ENDPOINT_VARIABLE).unwrap_or_default(),
    };
    match web_url(&text) {
        Some(url) => return Ok(Some(url)),
        _ if is_configured => bail!("the OpenTelemetry endpoint is not an http or https URL"),
        _ if text.trim().is_empty() => {}
        // The variable may be meant for another program of the job.
        _ => log::warn!("{ENDPOINT_VARIABLE} is not an http or https URL, so no span is sent"),
    }
    Ok(None)
}

/// The collectors that gh-aw lists. A URL is empty if its secret is not set.
fn listed() -> Vec<(Url, Pairs)> {
    #[derive(serde::Deserialize)]
    struct Entry {
        url: String,
        headers: Option<String>,
    }
    let text = std::env::var(LIST_VARIABLE).unwrap_or_default();
    let entries: Vec<Entry> = serde_json::from_str(&text).unwrap_or_else(|_| {
        if !text.trim().is_empty() {
            log::warn!(r#"{LIST_VARIABLE} is ignored; write it as [{{"url": "…", "headers": "name=value"}}]"#);
        }
        Vec::new()
    });
    let usable = |entry: Entry| {
        let pairs = split(&entry.headers.unwrap_or_default());
        let url = web_url(&entry.url);
        if url.is_none() && !entry.url.trim().is_empty() {
            log::warn!(
                "an entry of {LIST_VARIABLE} is not an http or https URL, so it gets no span"
            );
        }
        Some((url?, pairs))
    };
    entries.into_iter().filter_map(usable).collect()
}

/// Hides from logs the parts that may be credentials.
fn web_url(text: &str) -> Option<Url> {
    let url = Url::parse(text).ok()?;
    matches!(url.scheme(), "http" | "https").then_some(())?;
    url.password().into_iter().for_each(secret::hide);
    url.query_pairs().for_each(|(_, it)| secret::hide(&it));
    Some(url)
}

/// The pairs of `name=value,name=value`, with the values decoded and hidden from logs.
fn split(list: &str) -> Pairs {
    let entries = list.split(',').filter(|entry| !entry.trim().is_empty());
    entries
        .map(|entry| {
            let (name, encoded) = entry.split_once('=').unwrap_or(("", entry));
            let value = percent_decode_str(encoded.trim()).decode_utf8_lossy();
            secret::hide(encoded.trim());
            secret::hide(&value);
            (name.trim().into(), value.into())
        })
        .collect()
}
