//! Who may call the gateway, and from where.

mod hosts;
mod keys;

pub use hosts::Hosts;
pub use keys::Keys;

use crate::config::AgentPolicy;
use crate::upstream::Identity;

/// Someone who has been let in.
#[derive(Debug)]
pub struct Caller {
    /// Safe to log and to put in a path: it is never derived from a credential.
    pub identity: Identity,
    pub policy: AgentPolicy,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Rejection {
    Missing,
    Malformed,
    Invalid,
}
