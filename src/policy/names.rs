//! The `tools`, `excludeTools` and `prompts` lists, enforced on listing and on use.

use crate::config::{AllowList, DenyList, ServerConfig};
use crate::rpc::protocol::takes_input;
use crate::rpc::{Fault, Json, Notification, Request, Response, code};

pub struct Names<'config> {
    tools: Lists<'config>,
    prompts: Lists<'config>,
}

#[derive(Clone, Copy)]
struct Lists<'config> {
    /// The server's, then the caller's.
    allowed: [Option<&'config AllowList>; 2],
    excluded: Option<&'config DenyList>,
}

impl Lists<'_> {
    fn restrict(self) -> bool {
        self.excluded.is_some()
            || self
                .allowed
                .iter()
                .flatten()
                .any(|list| **list != AllowList::All)
    }

    fn allow(self, name: &str) -> bool {
        self.allowed.iter().flatten().all(|list| list.allows(name))
    }

    /// A name that is not text is excluded, since a server might still make text of it.
    fn exclude(self, name: Option<&str>) -> bool {
        self.excluded
            .is_some_and(|list| name.is_none_or(|name| list.denies(name)))
    }
}

/// Refuses a request that a server could read differently from the gateway.
pub fn check_unambiguous(request: &Request) -> Result<(), Fault> {
    if !takes_input(&request.method) && request.method != "completion/complete" {
        return Ok(());
    }
    let nested = || match request
        .params
        .get("ref")
        .filter(|_| request.method == "completion/complete")?
        .object()
    {
        Some(about) => about.ambiguous(&["type", "name", "uri"]),
        None => Some("ref"),
    };
    match request
        .params
        .ambiguous(&["name", "uri", "arguments", "ref", "_meta"])
        .or_else(nested)
    {
        Some(name) => Err(Fault::invalid_params(format!(
            "`{name}` must appear once, in lower case"
        ))),
        None => Ok(()),
    }
}

/// A call without an id gets no answer, but some servers would still run it, unchecked.
pub fn check_notification(notification: &Notification) -> Result<(), Fault> {
    let method = &notification.method;
    if takes_input(method) || method == "initialize" {
        return Err(Fault::protocol(
            code::INVALID_REQUEST,
            format!("Invalid request: `{method}` needs an `id`"),
        ));
    }
    Ok(())
}

impl<'config> Names<'config> {
    pub fn new(server: &'config ServerConfig, callers_tools: Option<&'config AllowList>) -> Self {
        Self {
            tools: Lists {
                allowed: [Some(&server.tools), callers_tools],
                excluded: Some(&server.excluded_tools).filter(|list| !list.is_empty()),
            },
            prompts: Lists {
                allowed: [Some(&server.prompts), None],
                excluded: None,
            },
        }
    }

    pub fn check(&self, request: &Request) -> Result<(), Fault> {
        let (kind, list, name) = match &*request.method {
            "tools/call" if !self.tools.restrict() => return Ok(()),
            "tools/call" => ("tool", self.tools, request.params.get("name").cloned()),
            "prompts/get" => ("prompt", self.prompts, request.params.get("name").cloned()),
            "completion/complete" => match request.params.object("ref") {
                Some(about) if about.string("type").as_deref() != Some("ref/resource") => {
                    ("prompt", self.prompts, about.get("name").cloned())
                }
                _ => return Ok(()),
            },
            _ => return Ok(()),
        };
        let text = name.as_ref().and_then(Json::string);
        let name = text.as_deref().unwrap_or_default();
        let setting = match list.allow(name) {
            false => format!("{kind}s"),
            true if list.exclude(text.as_deref()) => "excludeTools".into(),
            true => return Ok(()),
        };
        Err(Fault::denied(format!(
            "the {kind} `{name}` is not allowed by the gateway's `{setting}` list"
        )))
    }

    pub fn filter(&self, method: &str, response: Response) -> Response {
        let (key, list) = match method {
            "tools/list" => ("tools", self.tools),
            "prompts/list" => ("prompts", self.prompts),
            _ => return response,
        };
        if !list.restrict() {
            return response;
        }
        response.edit_result(|result| {
            let mut items = result.get(key).and_then(Json::items).unwrap_or_default();
            items.retain(|item| {
                item.get("name").is_some_and(|name| {
                    name.string()
                        .is_some_and(|name| list.allow(&name) && !list.exclude(Some(&name)))
                })
            });
            result.set(key, Json::list(items));
            // Another caller may be allowed another list.
            if result.get("cacheScope").is_some() {
                result.set("cacheScope", "private");
            }
        })
    }
}
