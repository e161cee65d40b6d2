//! A GraphQL query: each object of its reply is judged by its type.
//!
//! The fields that an item is judged by can be asked only where its type can occur, and we hold no
//! copy of GitHub's schema. So a query of a new form is sent twice: once to see its types, and
//! again with their fields.

mod marks;
mod query;
mod survey;
mod types;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use anyhow::anyhow;
use bytes::Bytes;
use http::Response;
use parking_lot::Mutex;
use serde_json::{Value, json};

use self::query::{Lineage, MARK, Query, Site};
use self::survey::{Position, Survey};
use super::{Origin, Refusal, Visit, failed};
use crate::github::relay::{Relayed, buffered, whole};
use crate::guard::admission::Admission;
use crate::guard::arguments::Arguments;
use crate::guard::document::{Contract, Found};
use crate::guard::judge::{Fate, Reason, Target};
use crate::guard::rules::{Place, is_among};
use crate::guard::sieve::off_thread;

/// A type can first appear in the second reply. After the last, what lacks its fields has no rule.
const MAX_SENDS: usize = 3;
const MAX_SIGHTINGS: usize = 4096;
/// A list can have the same field without a rule in each of its elements.
const MAX_UNRULED_ERRORS: usize = 100;

/// The types of item that have been seen at the sites of each lineage.
#[derive(Default)]
pub struct Sightings(Mutex<HashMap<Lineage, BTreeSet<String>>>);

impl Sightings {
    fn note(&self, seen: HashSet<(Lineage, String)>) {
        let mut all = self.0.lock();
        if all.len() >= MAX_SIGHTINGS {
            all.clear();
        }
        for (lineage, type_name) in seen {
            all.entry(lineage).or_default().insert(type_name);
        }
    }

    fn probes_at(&self, site: &Site) -> String {
        let all = self.0.lock();
        let seen = all.get(&site.lineage).into_iter().flatten();
        seen.filter_map(|name| types::probe_for(name)).collect()
    }
}

impl Visit<'_> {
    pub(super) async fn graphql(
        &self,
        origin: &impl Origin,
        request: Bytes,
    ) -> Result<Relayed, Refusal> {
        let reading = off_thread(request.len(), move || Query::read(&request));
        let query = Arc::new(reading.await.ok_or_else(failed)??);
        self.admit_searches(&query).await?;
        let mut sends = 0;
        loop {
            sends += 1;
            let body = query.body(|site| self.guard.sightings.probes_at(site));
            let (head, body) = buffered(origin.graphql(body, self.headers).await?)
                .await?
                .into_parts();
            let (text, shared) = (body.clone(), query.clone());
            let surveying = off_thread(body.len(), move || {
                let mut reply: Value = serde_json::from_slice(&text).ok()?;
                let data = reply.as_object_mut()?.get_mut("data").map(Value::take);
                Some((Survey::of(data.unwrap_or_default(), &shared), reply))
            });
            let body = match surveying.await.flatten() {
                None if head.status.is_success() => {
                    return Err(anyhow!("its reply is not a JSON object").into());
                }
                None => body,
                Some((survey, _)) if !survey.unprobed.is_empty() && sends < MAX_SENDS => {
                    self.guard.sightings.note(survey.unprobed);
                    continue;
                }
                Some((survey, reply)) => self
                    .passing_objects(&query, survey, reply, body.len())
                    .await?
                    .into(),
            };
            return Ok(whole(Response::from_parts(head, body)));
        }
    }

    /// Even the number of hits in a place that is out of scope says something.
    async fn admit_searches(&self, query: &Query) -> Result<(), Refusal> {
        for site in query.sites.iter().filter(|site| site.field == "search") {
            let admission = Admission {
                judge: self.judge,
                recorder: self.recorder,
                arguments: &Arguments::of_search(site.subject.as_deref())?,
            };
            admission.place(Place::InSearch).await?;
        }
        Ok(())
    }

    /// `reply` is what came around the data, and had this many `bytes` with it.
    async fn passing_objects(
        &self,
        query: &Query,
        survey: Survey,
        mut reply: Value,
        bytes: usize,
    ) -> Result<String, Refusal> {
        let Survey {
            document,
            positions,
            ..
        } = survey;
        let target = Target::new(None, self.judge.policy.reach_anywhere());
        let (fates, _) = self.judged(&document, target, "POST /graphql").await?;
        let mut errors = Vec::new();
        let mut withheld = HashSet::new();
        for ((fate, position), found) in fates.iter().zip(&positions).zip(&document.items) {
            if let Fate::Drop(reason) = fate {
                if position.was_named
                    && *reason != Reason::Unruled
                    && !is_in_a_list(position)
                    && !went_with_parent(found, &document.items, &fates)
                {
                    let message = self.judge.refusal(*reason).message;
                    errors.push(forbidden(&position.path, &message));
                }
                withheld.insert(&position.path[..]);
            }
        }
        // An error can tell what a withheld object has, or be about a field of ours.
        let is_shown = |error: &&Value| {
            let path = error["path"].as_array().map_or(&[][..], Vec::as_slice);
            let is_ours = |step: &Value| step.as_str().is_some_and(|key| key.starts_with(MARK));
            let is_about_ours = reply.get("data").is_some() && path.iter().any(is_ours);
            !is_about_ours && !(1..=path.len()).any(|end| withheld.contains(&path[..end]))
        };
        errors.extend(
            reply["errors"]
                .as_array()
                .into_iter()
                .flatten()
                .filter(is_shown)
                .cloned(),
        );
        let mut contract = Contract::default();
        let is_count = |key: &&String| query.could_be(key, |field| is_among(types::COUNTS, field));
        contract
            .counts
            .extend(query.fields_by_key.keys().filter(is_count).cloned());
        contract.unruled_mark = Some(json!({ MARK: null }));
        let no_rule = self.judge.refusal(Reason::Unruled).message;
        let writing = off_thread(bytes, move || {
            if let Some(data) = reply.get_mut("data") {
                *data = document.pruned(&fates, &contract)?;
                let mut paths = Vec::new();
                take_unruled_marks(data, &mut Vec::new(), &mut paths);
                errors.extend(paths.iter().map(|path| forbidden(path, &no_rule)));
            }
            match errors.is_empty() {
                true => reply.as_object_mut()?.shift_remove("errors"),
                false => reply
                    .as_object_mut()?
                    .insert("errors".into(), errors.into()),
            };
            Some(reply.to_string())
        });
        writing.await.flatten().ok_or_else(failed)
    }
}

fn forbidden(path: &[Value], message: &str) -> Value {
    json!({ "type": "FORBIDDEN", "path": path, "message": message })
}

/// Makes each mark null, and notes its path. That is known only once withheld items have left their lists.
fn take_unruled_marks(value: &mut Value, path: &mut Vec<Value>, found: &mut Vec<Vec<Value>>) {
    if value.get(MARK).is_some() {
        *value = Value::Null;
        found.extend((found.len() < MAX_UNRULED_ERRORS).then(|| path.clone()));
    }
    let mut look_in = |step: Value, inner| {
        path.push(step);
        take_unruled_marks(inner, path, found);
        path.pop();
    };
    match value {
        Value::Array(elements) => (0..)
            .zip(elements)
            .for_each(|(place, inner): (u64, _)| look_in(place.into(), inner)),
        Value::Object(members) => members
            .iter_mut()
            .for_each(|(key, inner)| look_in(key.as_str().into(), inner)),
        _ => {}
    }
}

fn is_in_a_list(position: &Position) -> bool {
    position.path.iter().any(Value::is_number)
}

fn went_with_parent(found: &Found, items: &[Found], fates: &[Fate]) -> bool {
    let mut ancestors = std::iter::successors(found.parent, |place| items[*place].parent);
    ancestors.any(|place| matches!(fates[place], Fate::Drop(_)))
}
