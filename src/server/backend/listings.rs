//! What a server last listed for each caller, which `/mcp` falls back on.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::net::single_flight::SingleFlight;
use crate::rpc::{Fault, Object};
use crate::upstream::Identity;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ListKind {
    pub method: &'static str,
    pub key: &'static str,
    /// The member that names an item.
    pub naming: &'static str,
}

impl ListKind {
    pub const RESOURCES: Self = Self {
        method: "resources/list",
        key: "resources",
        naming: "uri",
    };
    pub const TEMPLATES: Self = Self {
        method: "resources/templates/list",
        key: "resourceTemplates",
        naming: "uriTemplate",
    };

    pub const TOOLS: Self = Self {
        method: "tools/list",
        key: "tools",
        naming: "name",
    };
    const PROMPTS: Self = Self {
        method: "prompts/list",
        key: "prompts",
        naming: "name",
    };

    pub fn of(method: &str) -> Option<Self> {
        [Self::TOOLS, Self::PROMPTS, Self::RESOURCES, Self::TEMPLATES]
            .into_iter()
            .find(|kind| kind.method == method)
    }
}

pub type Listed = Arc<Vec<Object>>;

#[derive(Default)]
pub struct Listings(Mutex<HashMap<(Identity, ListKind), Listing>>);

#[derive(Default)]
pub struct Listing {
    /// Kept through failures, so that a name or a URI stays with its server.
    pub last: Option<Listed>,
    pub has_failed: bool,
    /// A fetch has ended, well or not.
    pub was_fetched: bool,
    pub fetch: SingleFlight<Result<Listed, Fault>>,
}

impl Listings {
    pub fn last(&self, identity: &Identity, kind: ListKind) -> Option<Listed> {
        self.0.lock().get(&(identity.clone(), kind))?.last.clone()
    }

    pub fn edit<T>(
        &self,
        identity: &Identity,
        kind: ListKind,
        edit: impl FnOnce(&mut Listing) -> T,
    ) -> T {
        edit(self.0.lock().entry((identity.clone(), kind)).or_default())
    }

    pub fn forget(&self, identity: &Identity) {
        self.0.lock().retain(|(whose, _), _| whose != identity);
    }
}
