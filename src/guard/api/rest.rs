//! A REST request: its path is judged before it is sent, and then each item of its reply.

use bytes::Bytes;
use http::header::ACCEPT;
use http::{HeaderMap, Response};
use serde_json::Value;

use super::{Origin, Refusal, Route, Visit, failed};
use crate::github::relay::{Relayed, Verbatim, buffered, is_json, whole};
use crate::guard::admission::Admission;
use crate::guard::arguments::Arguments;
use crate::guard::document::{Contract, Document};
use crate::guard::item::Kind;
use crate::guard::judge::{Fate, Reason, Target};
use crate::guard::policy::Reach;
use crate::guard::rules::{Place, Rule, Shape};
use crate::guard::sieve::{any_stays, off_thread};

const COUNT: &str = "total_count";

/// How the reply to a request that was admitted is judged.
struct Admitted {
    target: Target,
    shape: Shape,
    /// GitHub's count would include hits in repositories that the policy withholds.
    hides_count: bool,
}

impl Visit<'_> {
    pub(super) async fn rest(
        &self,
        origin: &impl Origin,
        route: &Route,
    ) -> Result<Relayed, Refusal> {
        let admitted = self.admit(route).await?;
        let mut reply = origin.get(&route.target(), self.headers).await?;
        let (kind, has_items) = match admitted.shape {
            // GitHub's errors and redirects quote no item.
            _ if !reply.status().is_success() => return Ok(reply),
            Shape::One(kind) | Shape::Each(kind) => (kind, true),
            Shape::Whole if route.gives_files() => {
                if wants_the_file(self.headers) && !is_listing(reply.headers()) {
                    reply.extensions_mut().insert(Verbatim);
                }
                return Ok(reply);
            }
            // What was admitted as a whole can still hold a credential, or someone else's item.
            Shape::Whole if is_json(reply.headers()) => (Kind::Holder, false),
            Shape::Whole => return Ok(reply),
        };
        let (head, body) = buffered(reply).await?.into_parts();
        if !has_items && !matches!(body.trim_ascii_start().first(), Some(b'{' | b'[')) {
            return Ok(whole(Response::from_parts(head, body)));
        }
        let body = self.passing_items(route, body, kind, admitted).await?;
        Ok(whole(Response::from_parts(head, body)))
    }

    async fn admit(&self, route: &Route) -> Result<Admitted, Refusal> {
        let by_id = match route.repo_id() {
            Some(id) => {
                let name = self.judge.lookups.name_of_repo(id).await;
                Some(name.ok_or_else(|| self.judge.refusal(Reason::Untraced))?)
            }
            None => None,
        };
        let arguments = route.arguments(by_id)?;
        let place = match arguments.contains_key("repo") {
            true => Place::InRepo,
            false => Place::Anywhere,
        };
        let arguments = Arguments::read(Some(&Value::from(arguments).into()))?;
        let admission = Admission {
            judge: self.judge,
            recorder: self.recorder,
            arguments: &arguments,
        };
        let Some(Rule::Read(place, audience, trust, shape)) = route.rule(wants_text(self.headers))
        else {
            let target = admission.unruled(place).await?;
            self.guard.audit.unknown_route(&route.path());
            return Ok(Admitted {
                target,
                shape: Shape::Whole,
                hides_count: false,
            });
        };
        let mut target = admission.read(place, audience, trust).await?;
        target.issue = arguments.number("issue_number")?;
        let hides_count = place == Place::InSearch
            && target.reach != Reach::Everything
            && !arguments.searches_only_named_repos();
        Ok(Admitted {
            target,
            shape,
            hides_count,
        })
    }

    /// GitHub's own bytes, if nothing is withheld.
    async fn passing_items(
        &self,
        route: &Route,
        body: Bytes,
        kind: Kind,
        admitted: Admitted,
    ) -> Result<Bytes, Refusal> {
        let mut contract = Contract::default();
        contract.counts.push(COUNT.into());
        let (text, target) = (body.clone(), admitted.target.clone());
        let reading = off_thread(body.len(), move || {
            let mut value = serde_json::from_slice(&text).ok()?;
            let is_recounted = admitted.hides_count && count_only_this_page(&mut value);
            let document = Document::read(value, kind, &target, &contract);
            Some((document, contract, is_recounted))
        });
        let Some((document, contract, is_recounted)) = reading.await.flatten() else {
            return Err(Refusal::Policy(
                "the reply is not JSON, so its items cannot be judged".into(),
            ));
        };
        let request = format!("GET {} (tool={})", route.path(), route.name());
        let (fates, notice) = self.judged(&document, admitted.target, &request).await?;
        let is_refused = admitted.shape == Shape::One(kind) && !any_stays(&document.items, &fates);
        let is_changed = is_recounted
            || document.has_credentials
            || fates.iter().any(|fate| *fate != Fate::Keep);
        match notice {
            Some(notice) if is_refused => return Err(Refusal::Policy(notice)),
            None if !is_changed => return Ok(body),
            _ => {}
        }
        let writing = off_thread(body.len(), move || {
            Some(document.pruned(&fates, &contract)?.to_string())
        });
        Ok(writing.await.flatten().ok_or_else(failed)?.into())
    }
}

/// Whether the one media type that the client accepts is a diff, a patch or a hash.
fn wants_text(headers: &HeaderMap) -> bool {
    let accepted = headers.get(ACCEPT).and_then(|value| value.to_str().ok());
    let only = accepted.filter(|types| !types.contains(','));
    let format = only.and_then(|media| media.split(';').next()?.trim().rsplit('.').next());
    matches!(format, Some("diff" | "patch" | "sha"))
}

/// Rather than GitHub's JSON about it.
fn wants_the_file(headers: &HeaderMap) -> bool {
    let accepted = headers.get(ACCEPT).and_then(|value| value.to_str().ok());
    accepted.is_some_and(|types| types.contains(".raw") || types.contains(".html"))
}

/// A directory has no raw form, so GitHub answers with its own JSON.
fn is_listing(reply: &HeaderMap) -> bool {
    let given = reply
        .get("x-github-media-type")
        .and_then(|value| value.to_str().ok());
    given.is_some_and(|media| media.contains("format=json"))
}

/// Says whether that changed the count.
fn count_only_this_page(results: &mut Value) -> bool {
    let listed = Value::from(results["items"].as_array().map_or(0, Vec::len));
    let count = results.get_mut(COUNT);
    count.is_some_and(|count| std::mem::replace(count, listed.clone()) != listed)
}
