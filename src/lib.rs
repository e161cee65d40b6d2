//! The `mcp-gateway` binary. Each module depends only on those declared after it.

mod cli;

pub mod action;

pub mod server;

pub mod oauth;

pub mod inbound;

mod guard;

pub mod policy;

pub mod shape;

pub mod upstream;

pub mod credentials;

pub mod audit;

pub mod config;

pub mod github;

pub mod jq;

mod oidc;

pub mod net;

pub mod rpc;

pub mod secret;

mod environment;

mod own_program;

mod private_file;

mod process_stat;

mod timer;

mod turn;

mod released;

pub use cli::run;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
