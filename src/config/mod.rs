//! Reading, checking and modelling the gateway's config.

mod model;

pub use model::*;

pub const MAX_BYTES: usize = 4 << 20;

pub struct Source {
    pub name: String,
    pub bytes: Vec<u8>,
}

#[derive(Debug, Clone, Default)]
pub struct Options {
    pub schema: Option<std::path::PathBuf>,
    pub allow_command: bool,
    pub strict: bool,
}
