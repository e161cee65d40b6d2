//! What kind of server to be.

#[derive(Debug, Clone, Copy, Default, PartialEq, clap::ValueEnum)]
pub enum Era {
    /// 2024-11-05 to 2025-11-25.
    #[default]
    Handshake,
    /// 2026-07-28 only; refuses `initialize`.
    Stateless,
    Both,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, clap::ValueEnum)]
pub enum Flavour {
    /// Streamable HTTP that answers in JSON unless a message precedes the result.
    #[default]
    Json,
    /// Streamable HTTP that answers with an event stream.
    Sse,
    /// The HTTP+SSE transport of 2024-11-05.
    LegacySse,
    /// JSON-RPC over POST, with no sessions and no streams.
    Plain,
}

impl Flavour {
    pub fn path(self) -> &'static str {
        if self == Self::LegacySse {
            "/sse"
        } else {
            "/mcp"
        }
    }
}

#[derive(Debug, Clone, Default, clap::Args)]
pub struct Options {
    #[arg(long, value_enum, default_value_t)]
    pub era: Era,
    #[arg(long, value_enum, default_value_t)]
    pub flavour: Flavour,
    /// Answer `initialize` with this version, whatever the client asks for.
    #[arg(long)]
    pub protocol_version: Option<String>,
    /// List this many tools to a page.
    #[arg(long)]
    pub page_size: Option<usize>,
    /// Read requests and never answer.
    #[arg(long)]
    pub silent: bool,
    /// Write output in pieces of random size, from this seed.
    #[arg(long)]
    pub chunk_seed: Option<u64>,
    /// Have `echo` note each run in this file. See `ledger.rs`.
    #[arg(long)]
    pub ledger: Option<std::path::PathBuf>,
    /// Be GitHub's MCP server, with the repositories in this file. See `github/mod.rs`.
    #[arg(long)]
    pub github: Option<std::path::PathBuf>,
}
