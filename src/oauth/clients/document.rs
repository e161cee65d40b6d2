//! Client ID metadata documents. A stranger chooses the URL, so the fetch is narrow and bounded.

use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, ensure};
use http::Request;
use indexmap::IndexMap;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::sync::Semaphore;
use url::Url;

use super::{Client, Provenance, Schemes};
use crate::net::one_shot::{OneShot, Route, max_age};
use crate::oauth::error::{Refusal, Result};
use crate::oauth::rate::{Limiter, Source};

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_BYTES: u64 = 16 << 10;
const MAX_FETCHES: usize = 16;
/// Too few to keep `MAX_FETCHES` busy, even if each takes all of `TIMEOUT`.
const FETCHES_PER_ADDRESS_A_MINUTE: u32 = 30;
const MAX_CACHED: usize = 256;
const DEFAULT_FRESHNESS: Duration = Duration::from_secs(300);
const MAX_FRESHNESS: Duration = Duration::from_secs(3600);

static FETCHES: Semaphore = Semaphore::const_new(MAX_FETCHES);

/// The ID as a URL, if it has the form that the draft's §3 requires.
pub fn url(id: &str) -> Option<Url> {
    let url = Url::parse(id).ok()?;
    // A URL that parsing changes had dot segments, or is otherwise not in its plain form.
    let is_valid = url.as_str() == id
        && url.scheme() == "https"
        && url.path() != "/"
        && url.fragment().is_none()
        && url.username().is_empty()
        && url.password().is_none();
    is_valid.then_some(url)
}

pub struct Documents {
    private_hosts: Vec<String>,
    fetches: Limiter,
    /// With when each goes stale. Least recently used first.
    cache: Mutex<IndexMap<String, (Client, Instant)>>,
}

impl Documents {
    pub fn new(private_hosts: &[String]) -> Self {
        Self {
            private_hosts: private_hosts.to_vec(),
            fetches: Limiter::new(
                "fetches of metadata documents",
                FETCHES_PER_ADDRESS_A_MINUTE,
            ),
            cache: Mutex::default(),
        }
    }

    pub async fn client(&self, id: &str, source: Source, schemes: &Schemes) -> Result<Client> {
        let cached = self.cache.lock().shift_remove(id);
        let entry = match cached.filter(|(_, stale_at)| Instant::now() < *stale_at) {
            Some(entry) => entry,
            None => {
                self.fetches.count(source)?;
                self.fetch(id, schemes).await?
            }
        };
        let mut cache = self.cache.lock();
        if cache.len() >= MAX_CACHED {
            cache.shift_remove_index(0);
        }
        cache.insert(id.to_owned(), entry.clone());
        Ok(entry.0)
    }

    async fn fetch(&self, id: &str, schemes: &Schemes) -> Result<(Client, Instant)> {
        let url = url(id).context("not a document's URL")?;
        let host = url.host_str().unwrap_or_default().to_owned();
        let mut private_hosts = self.private_hosts.iter();
        let may_be_private = private_hosts.any(|each| each.eq_ignore_ascii_case(&host));
        let waiting = tokio::time::timeout(TIMEOUT, FETCHES.acquire());
        let slot = waiting.await.map_err(|_| Refusal::too_many())?;
        let fetched = tokio::task::spawn_blocking(move || {
            let _slot = slot;
            download(&url, may_be_private)
        });
        // The causes below the first could tell a stranger about our network.
        let unusable = |error: anyhow::Error| {
            log::warn!("sign-in: cannot use the client metadata at {id}: {error:#}");
            Refusal::client(format!(
                "The application's metadata document at {host} cannot be used: {error}. \
                 Tell the application's maker, or have the gateway's operator list it in `clients`."
            ))
        };
        let fetched = fetched.await.map_err(anyhow::Error::from)?;
        let (metadata, freshness) = fetched.map_err(unusable)?;
        let mut client = read(id, &metadata, schemes).map_err(unusable)?;
        client.provenance = Provenance::Publisher(host);
        Ok((client, Instant::now() + freshness))
    }
}

fn download(url: &Url, may_be_private: bool) -> anyhow::Result<(Value, Duration)> {
    let mut call = OneShot::new(TIMEOUT, MAX_BYTES);
    if !may_be_private {
        call.route = Route::PublicOnly;
    }
    let request = Request::get(url.as_str()).header("accept", "application/json");
    let reply = call.send_blocking(request.body(String::new()));
    let reply = reply.with_context(|| {
        format!("it cannot be fetched from a public address over HTTPS, or is larger than {MAX_BYTES} bytes")
    })?;
    let status = reply.status();
    ensure!(status == 200, "its server answered {status}");
    let metadata = serde_json::from_slice(reply.body()).context("it is not JSON")?;
    let freshness = max_age(&reply).unwrap_or(DEFAULT_FRESHNESS);
    Ok((metadata, freshness.min(MAX_FRESHNESS)))
}

fn read(id: &str, metadata: &Value, schemes: &Schemes) -> anyhow::Result<Client> {
    ensure!(metadata["client_id"] == id, "its client_id is not its URL");
    ensure!(metadata["client_name"].is_string(), "it has no client_name");
    let method = &metadata["token_endpoint_auth_method"];
    let also = metadata["token_endpoint_auth_methods_supported"].as_array();
    let can_be_public = method.is_null()
        || method == "none"
        || also.is_some_and(|all| all.contains(&"none".into()));
    ensure!(
        can_be_public && metadata.get("client_secret").is_none(),
        "its token_endpoint_auth_method is not none"
    );
    Client::from_metadata(metadata, schemes).map_err(|refusal| {
        anyhow!(
            "it has no usable redirect_uris. {}",
            refusal.advice.trim_end_matches('.')
        )
    })
}
