//! What `serve --progress` tells `start`, as one JSON object a line on stdout.

use std::collections::HashMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::credentials::Claims;

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Progress {
    Pulling {
        server: String,
        image: String,
    },
    Starting {
        server: String,
    },
    /// A required server is not ready yet. Said once.
    Waiting {
        server: String,
        reason: String,
        patience: Duration,
    },
    /// The gateway is ready without this server, which goes on starting.
    StillStarting {
        server: String,
    },
    /// With `--login`, what the person must enter, and where.
    Code {
        server: String,
        url: String,
        code: String,
    },
    LoggedIn {
        server: String,
        user: String,
    },
    /// It starts when an agent has logged in.
    AwaitingLogin {
        server: String,
    },
    Running {
        server: String,
        tools: usize,
    },
    /// The reason is redacted, and may span lines.
    Failed {
        server: String,
        reason: String,
    },
    /// The last line when every server has been tried.
    Ready(Ready),
    /// The last line when the gateway itself could not start.
    Fatal {
        reason: String,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Ready {
    /// The base URL from this machine, with no trailing slash.
    pub url: String,
    pub port: u16,
    /// `None` with `--no-auth`.
    pub key: Option<String>,
    /// The document that `serve` prints without `--progress`.
    pub client_config: serde_json::Value,
    /// The issuer that `--local-oidc` started.
    pub local_issuer: Option<String>,
    /// What each audience's OIDC token says of the job. Never the token.
    pub token_claims: HashMap<String, Claims>,
    /// The same by server, for the tokens that were offered in an exchange.
    #[serde(default, skip_serializing_if = "HashMap::is_empty")]
    pub offered_claims: HashMap<String, Claims>,
}
