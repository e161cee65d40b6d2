//! Lists gathered from all servers. A slow or dead one is stood in for by what it last listed.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, join_all};
use tokio::time::{Instant, timeout};

use super::apps::{self, AppOwners};
use super::{STRAGGLER_WAIT, forward, names, patience, resources};
use crate::rpc::paging::read_all_pages;
use crate::rpc::{Fault, FaultKind, Json, Object, Request, code};
use crate::server::backend::{Backend, ListKind, Listed};
use crate::server::pipeline::Requester;
use crate::upstream::{Call, Client};

/// The wait for a server whose last list can be used instead.
const REFRESH_WAIT: Duration = Duration::from_millis(500);

/// Brings the lists of each server that `is_due` up to date, for a call that needs to know whose something is.
pub(super) async fn look_up(
    requester: &Requester,
    kinds: &[ListKind],
    is_due: impl Fn(&Backend) -> bool,
) {
    let backends = requester.backends();
    let mut lists = Vec::new();
    for backend in backends.iter().filter(|backend| is_due(backend)) {
        lists.extend(kinds.iter().map(|kind| current(requester, backend, *kind)));
    }
    let _ = timeout(patience(requester), join_all(lists)).await;
}

/// Makes sure that each server has been asked for its tools once.
pub(super) async fn learn_tools(requester: &Requester) {
    let is_unknown = |backend: &Backend| !was_fetched(requester, backend, ListKind::TOOLS);
    look_up(requester, &[ListKind::TOOLS], is_unknown).await;
}

fn was_fetched(requester: &Requester, backend: &Backend, kind: ListKind) -> bool {
    backend
        .listings
        .edit(requester.identity(), kind, |listing| listing.was_fetched)
}

fn kept(items: &[Json]) -> Listed {
    Arc::new(
        items
            .iter()
            .filter_map(|item| item.detached().object())
            .collect(),
    )
}

/// A server's part of a list.
struct Part {
    items: Listed,
    /// Why it has no items, or only those that the start found.
    fault: Option<Fault>,
}

async fn current(requester: &Requester, backend: &Arc<Backend>, kind: ListKind) -> Part {
    let is_first = !was_fetched(requester, backend, kind);
    let at_start = match is_first && kind == ListKind::TOOLS {
        true => requester.tools_at_start(backend).await,
        false => None,
    };
    let at_start = at_start.and_then(|tools| Some(kept(&tools.items()?)));
    let (stand_in, fetch) = backend
        .listings
        .edit(requester.identity(), kind, |listing| {
            let stand_in = listing
                .last
                .clone()
                .filter(|_| !is_first && !listing.has_failed);
            listing.last = listing.last.take().or(at_start.clone());
            let wait = stand_in.as_ref().map_or(STRAGGLER_WAIT, |_| REFRESH_WAIT);
            let fetch =
                (listing.fetch).join(|| refresh(requester.clone(), backend.clone(), kind, wait));
            let lost = |_| Err(Fault::unavailable("the listing was abandoned"));
            (
                stand_in,
                timeout(wait, fetch.map(move |done| done.unwrap_or_else(lost))),
            )
        });
    let slow = || Fault {
        is_passing: true,
        ..Fault::unavailable(format!("it did not list its {} in time", kind.key))
            .about(&backend.name)
    };
    match fetch.await.unwrap_or_else(|_| stand_in.ok_or_else(slow)) {
        Ok(items) => Part { items, fault: None },
        Err(fault) => {
            let may_pass = fault.is_passing || fault.kind == FaultKind::Timeout;
            Part {
                items: at_start.filter(|_| may_pass).unwrap_or_default(),
                fault: Some(fault),
            }
        }
    }
}

/// Runs to its end even when nobody waits any more, and then tells clients to list again.
fn refresh(
    requester: Requester,
    backend: Arc<Backend>,
    kind: ListKind,
    wait: Duration,
) -> BoxFuture<'static, Result<Listed, Fault>> {
    Box::pin(async move {
        let began = Instant::now();
        let client = Client::anonymous(requester.identity().clone());
        let page = |params| {
            forward(
                &requester,
                &backend,
                Call::quiet(client.clone(), Request::new(kind.method, params)),
            )
        };
        let link = requester.shared_link(&backend);
        let fetched = match read_all_pages(kind.key, page).await {
            Err(fault) if fault.code() == code::METHOD_NOT_FOUND => Ok(Vec::new()),
            fetched => fetched,
        };
        let fetched = fetched.map(|items| kept(&items));
        let changed = backend
            .listings
            .edit(requester.identity(), kind, |listing| {
                listing.was_fetched = true;
                let is_new =
                    |items: &Listed| listing.has_failed || listing.last.as_ref() != Some(items);
                let changed = fetched.as_ref().is_ok_and(is_new);
                listing.has_failed = fetched.is_err();
                listing.last = fetched.clone().ok().or(listing.last.take());
                changed
            });
        if changed && began.elapsed() >= wait {
            link.announce_changes().await;
        }
        fetched
    })
}

pub(super) async fn list(requester: &Requester, kind: ListKind) -> Result<Object, Fault> {
    let backends = requester.backends();
    let lists = join_all(
        backends
            .iter()
            .map(|backend| current(requester, backend, kind)),
    )
    .await;
    let is_app = |item: &Object| {
        item.string("uri")
            .is_some_and(|uri| uri.starts_with(apps::SCHEME))
    };
    if lists.iter().any(|part| part.items.iter().any(is_app)) {
        learn_tools(requester).await;
    }
    let apps = AppOwners::as_last_listed(requester);
    let (mut merged, mut missing, mut taken) = (Vec::new(), Vec::new(), HashSet::new());
    for (backend, Part { items, fault }) in backends.iter().zip(lists) {
        missing.extend(fault.map(|fault| (&backend.name, fault)));
        for item in items.iter() {
            let name = item.string(kind.naming).unwrap_or_default();
            let (server, mut item) = (backend.name.as_str(), item.clone());
            let is_anothers = |uri: &str| apps.of(uri).is_some_and(|owner| owner != server);
            if kind == ListKind::TOOLS {
                item.set("name", &*names::of_tool(server, &name));
                let own = |uri: &str| is_anothers(uri).then(|| resources::qualified(server, uri));
                if let Some(fields) = apps::rename_apps(&item, own) {
                    item.set("_meta", fields);
                }
            } else if kind.naming == "name" {
                item.set("name", &*names::qualified(server, &name));
            } else if is_anothers(&name) || !taken.insert(name.to_string()) {
                item.set(kind.naming, &*resources::qualified(server, &name));
            }
            merged.push(item.into());
        }
    }
    // An empty list would pass for servers that have nothing to offer.
    if merged.is_empty()
        && missing.len() == backends.len()
        && let Some((_, fault)) = missing.first()
    {
        return Err(fault.clone());
    }
    let mut result = Object::new().with(kind.key, Json::list(merged));
    if !missing.is_empty() {
        let reasons = missing
            .iter()
            .fold(Object::new(), |reasons, (server, fault)| {
                reasons.with(server, &*crate::secret::redact(&fault.message))
            });
        result.edit_meta(|fields| fields.set("mcp-gateway/unavailable", reasons));
    }
    Ok(result)
}
