//! A request on its way to a server, and why it may get no answer.

use ::http::{HeaderMap, StatusCode};

use crate::net::pool::Purpose;
use crate::rpc::protocol::Era;
use crate::rpc::{Fault, Frame, Request};

/// A request, and the number that stands for its id.
pub(super) struct Outgoing<'call> {
    pub number: u64,
    pub request: &'call Request,
    pub era: Era,
    pub mirrored: &'call HeaderMap,
    /// The gateway's own greeting or list, to which an error with a passing status is no answer.
    pub is_opening: bool,
}

impl Outgoing<'_> {
    pub fn purpose(&self) -> Purpose {
        match &*self.request.method {
            "ping" => Purpose::Upkeep,
            "initialize"
            | "server/discover"
            | "tools/list"
            | "prompts/list"
            | "prompts/get"
            | "resources/list"
            | "resources/templates/list"
            | "resources/read"
            | "completion/complete"
            | "tasks/list"
            | "tasks/get" => Purpose::Read,
            _ => Purpose::Act,
        }
    }

    pub fn encode(&self) -> Frame {
        self.request.encode_as(self.number)
    }
}

#[derive(Debug)]
pub(super) enum WireError {
    /// The session or process is gone and did not run the request; a new one may.
    Stale(Fault),
    /// No connection could be made.
    Unreachable(Fault),
    /// An HTTP error status without a JSON-RPC error.
    Refused(StatusCode, Fault),
    /// The request may have run.
    Failed(Fault),
}

impl From<Fault> for WireError {
    fn from(fault: Fault) -> Self {
        Self::Failed(fault)
    }
}

impl From<WireError> for Fault {
    fn from(error: WireError) -> Self {
        match error {
            WireError::Stale(fault)
            | WireError::Unreachable(fault)
            | WireError::Refused(_, fault)
            | WireError::Failed(fault) => fault,
        }
    }
}
