//! The harness: the real binary, servers to put behind it, and a client to put in front.
//!
//! ```ignore
//! let upstream = Upstream::start().await;
//! let gateway = Gateway::serving(json!({"web": upstream.config(), "local": stdio_server(&[])})).await;
//! let client = gateway.client("web").await;
//! assert_eq!(client.data("echo", json!({"a": 1})).await, json!({"a": 1}));
//! ```
//!
//! The server's tools are listed in `tests/server/mcp/probes.rs`.

#![allow(
    dead_code,
    unused_imports,
    reason = "a toolbox: no test uses all of it"
)]

mod client;
mod conversation;
mod gateway;
pub mod github_login;
mod http;
mod job;
mod pairs;
mod proxy;
#[cfg(target_os = "linux")]
mod resources;
mod scripted;
#[path = "../../server/mcp/mod.rs"]
pub mod server;
mod tls;
pub mod token_endpoint;
mod upstream;
mod wait;

pub use serde_json::{Value, json};

pub use self::client::{Client, RpcError};
pub use self::conversation::{LOG_LEVEL, SUBSCRIPTION_ID, update_of};
pub use self::gateway::{Exit, Gateway, Launch};
pub use self::github_login::GitHubLogin;
pub use self::http::{Request, Response};
pub use self::job::{Job, Step};
pub use self::pairs::{CLIENT_ERAS, Pair, Pairs};
pub use self::proxy::Proxy;
pub use self::scripted::{error_result, json_in, json_reply, text_result};
pub use self::server::http::Override;
pub use self::server::{Era, Flavour, Hold, Options, Received};
pub use self::tls::{Authority, new_rsa_key, rsa_key};
pub use self::token_endpoint::TokenEndpoint;
pub use self::upstream::{
    Upstream, is_running, signal_process, started_pids, status, stdio_server, test_server,
};
pub use self::wait::{eventually, soon};

/// The binary under test: the one in `MCP_GATEWAY_BINARY`, or else the one that cargo has just built.
pub fn binary() -> String {
    match std::env::var_os("MCP_GATEWAY_BINARY") {
        Some(path) => std::path::absolute(path).unwrap().display().to_string(),
        None => env!("CARGO_BIN_EXE_mcp-gateway").into(),
    }
}

#[track_caller]
pub fn assert_contains(text: impl AsRef<str>, part: &str) {
    assert!(
        text.as_ref().contains(part),
        "expected {part:?} in:\n{}",
        text.as_ref()
    );
}

#[track_caller]
pub fn assert_lacks(text: impl AsRef<str>, part: &str) {
    assert!(
        !text.as_ref().contains(part),
        "did not expect {part:?} in:\n{}",
        text.as_ref()
    );
}
