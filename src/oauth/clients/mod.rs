//! OAuth clients. All are public, and none is stored: an ID either holds the client's registration
//! or is the URL of its metadata document.

mod document;
pub mod redirect;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::Value;

use self::document::Documents;
use super::error::{Refusal, Result};
use super::rate::Source;
use crate::secret::random_hex;

const ID_PREFIX: &str = "mcp1_";
const MAX_ID_BYTES: usize = 2048;
const MAX_NAME_CHARS: usize = 80;
const MAX_REDIRECT_URIS: usize = 16;

#[derive(Clone)]
pub struct Client {
    /// The client's own claim.
    pub name: String,
    pub redirect_uris: Vec<String>,
    /// The host that serves its metadata document.
    pub publisher: Option<String>,
}

impl Client {
    /// Reads RFC 7591 metadata, and leaves out what this server does not offer (§3.2.1).
    pub fn from_metadata(metadata: &Value) -> Result<Self> {
        let uris = metadata["redirect_uris"].as_array().into_iter().flatten();
        let name = metadata["client_name"].as_str().unwrap_or_default();
        Self::new(name, uris.filter_map(Value::as_str))
    }

    fn new<'a>(name: &str, uris: impl Iterator<Item = &'a str>) -> Result<Self> {
        let usable = uris.filter(|uri| redirect::parse(uri).is_some());
        let redirect_uris: Vec<_> = usable.map(String::from).collect();
        if !(1..=MAX_REDIRECT_URIS).contains(&redirect_uris.len()) {
            let rule = redirect::RULE;
            let advice = format!("List 1 to {MAX_REDIRECT_URIS} redirect_uris. {rule}");
            return Err(Refusal::new("invalid_redirect_uri", advice));
        }
        let name: String = name.chars().filter(is_shown).take(MAX_NAME_CHARS).collect();
        Ok(Self {
            name: match name.trim() {
                "" => "An unnamed application".into(),
                name => name.into(),
            },
            redirect_uris,
            publisher: None,
        })
    }

    /// Anyone may register anything, so the ID needs no signature: making one up gains nothing.
    /// It outlives restarts, key rotation and the loss of the store.
    pub fn register(&self) -> Result<String> {
        let registration = (random_hex(8), &self.name, &self.redirect_uris);
        let json = serde_json::to_vec(&registration).map_err(anyhow::Error::from)?;
        let id = format!("{ID_PREFIX}{}", URL_SAFE_NO_PAD.encode(json));
        if id.len() > MAX_ID_BYTES {
            let advice = "The redirect_uris are too long together. Register fewer.";
            return Err(Refusal::new("invalid_client_metadata", advice));
        }
        Ok(id)
    }

    fn registered(id: &str) -> Option<Self> {
        let json = URL_SAFE_NO_PAD.decode(id.strip_prefix(ID_PREFIX)?).ok()?;
        let (_, name, uris): (String, String, Vec<String>) = serde_json::from_slice(&json).ok()?;
        Self::new(&name, uris.iter().map(String::as_str)).ok()
    }
}

/// Controls and direction marks could make a name read as something else.
fn is_shown(c: &char) -> bool {
    !c.is_control()
        && !matches!(c, '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}')
}

pub struct Clients {
    documents: Documents,
}

impl Clients {
    pub fn new(private_hosts: &[String]) -> Self {
        Self {
            documents: Documents::new(private_hosts),
        }
    }

    /// Whether `id` could be a client's, without fetching anything.
    pub fn check_id(id: &str) -> Result<()> {
        let is_valid = id.len() <= MAX_ID_BYTES
            && (Client::registered(id).is_some() || document::url(id).is_some());
        is_valid.then_some(()).ok_or_else(|| {
            Refusal::client(
                "The client_id is unknown. Remove this gateway from the application and add it \
                 again, so that the application registers anew.",
            )
        })
    }

    pub async fn find(&self, id: &str, source: Source) -> Result<Client> {
        Self::check_id(id)?;
        match Client::registered(id) {
            Some(client) => Ok(client),
            None => self.documents.client(id, source).await,
        }
    }
}
