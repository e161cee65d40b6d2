//! A reply that holds items is built anew from those that pass, so no copy of another survives.

use std::collections::BTreeMap;

use futures_util::future::join_all;
use serde_json::{Value, json};

use super::document::{self, Entry, Fate, Fates};
use super::errors;
use super::item::{Item, Kind};
use super::judge::{Judge, Reason};
use super::record::Recorder;
use super::rules::Shape;
use crate::github::Repo;
use crate::rpc::protocol::meta;
use crate::rpc::{Fault, Json, Object, Outcome, Response, code};

/// A larger reply is parsed and written off the thread that serves other calls.
const MAX_INLINE_BYTES: usize = 64 * 1024;
/// Items that are judged together, before other calls get a turn.
const ITEMS_PER_TURN: usize = 128;
const MAX_RECORDS_PER_CALL: usize = 500;

pub struct Filter<'call> {
    pub judge: &'call Judge<'call>,
    pub recorder: &'call Recorder<'call>,
    pub repo: Option<Repo>,
    pub shape: Shape,
    /// The members of each item that the agent asked for. Empty is all.
    pub fields: Vec<String>,
}

/// The copies of a result's data that can be judged: its first text, and `structuredContent`.
struct Copies {
    text: Option<Parsed>,
    structured: Option<Parsed>,
    /// Content that cannot.
    other_parts: usize,
    server_info: Option<Json>,
}

struct Parsed {
    document: Value,
    entries: Vec<Entry>,
}

type Judged = (Value, Vec<Fates>);

/// What was withheld, by reason.
type Tally = BTreeMap<Reason, usize>;

async fn off_thread<T: Send + 'static>(
    is_large: bool,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Fault> {
    if !is_large {
        return Ok(work());
    }
    let done = tokio::task::spawn_blocking(work).await;
    done.map_err(|_| Fault::denied("the guard failed to judge the reply"))
}

fn text_part(text: &str) -> Json {
    Object::new().with("type", "text").with("text", text).into()
}

fn first_text(result: &Object) -> Option<Json> {
    result.get("content")?.items()?.first()?.get("text")
}

impl Copies {
    fn read(result: &Object, shape: Shape) -> Self {
        let parse = |text: &str| {
            let mut document: Value = serde_json::from_str(text).ok()?;
            (!document.is_string()).then_some(())?;
            let entries = document::entries(&mut document, shape);
            Some(Parsed { document, entries })
        };
        let parts = result
            .get("content")
            .and_then(Json::items)
            .unwrap_or_default();
        let text = parts
            .first()
            .and_then(|part| parse(&part.get("text")?.string()?));
        Self {
            other_parts: parts.len() - usize::from(text.is_some()),
            text,
            structured: result
                .get("structuredContent")
                .and_then(|data| parse(data.text())),
            server_info: result
                .get("_meta")
                .and_then(|all| all.get(meta::SERVER_INFO)),
        }
    }
}

impl Filter<'_> {
    pub async fn apply(self, response: Response) -> Outcome {
        let Some(result) = response.result() else {
            let message = errors::digest(&response.error_message().unwrap_or_default());
            let code = response.error_code().unwrap_or(code::INTERNAL_ERROR);
            return Ok(Response::failure(
                Json::NULL,
                &Fault::protocol(code, message),
            ));
        };
        let mut rebuilt = Object::new();
        if result.get("resultType").is_some() {
            rebuilt.set("resultType", "complete");
        }
        if result.get("isError").is_some_and(Json::is_true) {
            let said = first_text(&result);
            let said = said.as_ref().and_then(Json::string).unwrap_or_default();
            rebuilt.set("content", Json::list([text_part(&errors::digest(&said))]));
            return Ok(Response::ok(rebuilt.with("isError", json!(true))));
        }

        let (shape, is_large) = (self.shape, result.to_json().text().len() > MAX_INLINE_BYTES);
        let copies = off_thread(is_large, move || Copies::read(&result, shape)).await?;
        if copies.text.is_none() && copies.structured.is_none() {
            return self.without_items(response, rebuilt);
        }
        let mut tally = Tally::new();
        let is_text_counted = copies.text.is_some();
        let text = self.judge_copy(copies.text, Some(&mut tally)).await;
        let uncounted = (!is_text_counted).then_some(&mut tally);
        let structured = self.judge_copy(copies.structured, uncounted).await;
        let notice = self.notice(&tally, copies.other_parts);

        let fields = self.fields;
        let rebuild = move || {
            let prune = |(mut document, fates): Judged| {
                document::prune(&mut document, shape, fates, &fields).then_some(document)
            };
            let (text, structured) = (text.and_then(prune), structured.and_then(prune));
            let is_lost = if is_text_counted {
                text.is_none()
            } else {
                structured.is_none()
            };
            // An error would make the agent repeat a write that was made.
            if is_lost && shape != Shape::One(Kind::Receipt) {
                return Err(Fault::denied(notice.unwrap_or_default()));
            }
            let done = is_lost.then(|| "The write was made.".to_owned());
            let texts = [text.map(|document| document.to_string()), done, notice];
            let parts = texts.iter().flatten().map(|text| text_part(text));
            rebuilt.set("content", Json::list(parts));
            if let Some(structured) = structured.filter(|_| !is_lost) {
                rebuilt.set("structuredContent", structured);
            }
            if let Some(info) = copies.server_info {
                rebuilt.set("_meta", Object::new().with(meta::SERVER_INFO, info));
            }
            Ok(Response::ok(rebuilt))
        };
        off_thread(is_large, rebuild).await?
    }

    fn without_items(&self, response: Response, rebuilt: Object) -> Outcome {
        match self.shape {
            // The server's own words, such as "pending pull request review created".
            Shape::One(Kind::Receipt) => {
                let result = response.result().unwrap_or_default();
                let said = first_text(&result);
                let said = said.as_ref().and_then(Json::string).unwrap_or_default();
                Ok(Response::ok(
                    rebuilt.with("content", Json::list([text_part(&said)])),
                ))
            }
            Shape::One(kind) | Shape::Each(kind) | Shape::Grouped(kind)
                if kind != Kind::Gist && self.judge.policy.admits_anything() =>
            {
                Ok(response)
            }
            _ => Err(Fault::denied(
                "[Filtered] The reply is not JSON, so the guard cannot judge its items and withholds it. If it is CSV, turn off the server's `csv_output` feature",
            )),
        }
    }

    async fn judge_copy(
        &self,
        copy: Option<Parsed>,
        mut tally: Option<&mut Tally>,
    ) -> Option<Judged> {
        let Parsed { document, entries } = copy?;
        let (mut fates, mut withheld) = (Vec::with_capacity(entries.len()), 0);
        for turn in entries.chunks(ITEMS_PER_TURN) {
            let judging: Vec<_> = turn.iter().map(|entry| self.judge_entry(entry)).collect();
            for (fate, failures) in join_all(judging).await {
                fates.push(fate);
                let Some(tally) = &mut tally else { continue };
                for (item, reason) in failures {
                    *tally.entry(reason).or_default() += 1;
                    withheld += 1;
                    if withheld <= MAX_RECORDS_PER_CALL {
                        let explained = self.judge.explain(reason);
                        self.recorder
                            .item(item, self.repo.as_ref(), reason, &explained);
                    }
                }
            }
            tokio::task::yield_now().await;
        }
        if withheld > MAX_RECORDS_PER_CALL {
            self.recorder.more(withheld - MAX_RECORDS_PER_CALL);
        }
        Some((document, fates))
    }

    async fn judge_entry<'entry>(
        &self,
        entry: &'entry Entry,
    ) -> (Fates, Vec<(&'entry Item, Reason)>) {
        let (item, repo) = (&entry.item, self.repo.as_ref());
        if let Err(reason) = self.judge.item(item, repo).await {
            return ((Fate::Drop, Vec::new()), vec![(item, reason)]);
        }
        let (mut fate, mut failures) = (Fate::Keep, Vec::new());
        let of_text = match item.kind {
            Kind::Run => self.judge.run_text(item, repo).await,
            Kind::RunPart => self.judge.run_part_text(item, repo).await,
            _ => Ok(()),
        };
        if let Err(reason) = of_text {
            fate = Fate::Trim;
            failures.push((item, reason));
        }
        let judging: Vec<_> = entry
            .nested
            .iter()
            .map(|inner| self.judge.item(inner, repo))
            .collect();
        let verdicts = join_all(judging).await;
        let failed = entry.nested.iter().zip(&verdicts);
        failures.extend(failed.filter_map(|(inner, verdict)| Some((inner, verdict.err()?))));
        (
            (fate, verdicts.iter().map(Result::is_ok).collect()),
            failures,
        )
    }

    /// Says how much is withheld and why. It names nothing, since even a name is someone's text.
    fn notice(&self, tally: &Tally, other_parts: usize) -> Option<String> {
        let mut sentences = Vec::new();
        let total: usize = tally.values().sum();
        if total > 0 {
            let causes = tally
                .iter()
                .map(|(reason, count)| format!("{count}: {}", self.judge.explain(*reason)));
            let what = match self.shape {
                Shape::One(Kind::Run) | Shape::Each(Kind::Run) => {
                    "run(s), or the text that they took from their triggers,"
                }
                Shape::One(Kind::RunPart) | Shape::Each(Kind::RunPart) => {
                    "set(s) of names that a fork could have chosen"
                }
                _ => "item(s)",
            };
            sentences.push(format!(
                "{total} {what} exist but are withheld by the guard policy ({}).",
                causes.collect::<Vec<_>>().join("; ")
            ));
            if self.judge.lookups.any_failed() {
                sentences.push("Some look-ups failed, which counts against an item.".into());
            }
        }
        if other_parts > 0 {
            sentences.push(format!(
                "{other_parts} part(s) of the reply could not be judged and are withheld."
            ));
        }
        (!sentences.is_empty()).then(|| format!("[Filtered] {}", sentences.join(" ")))
    }
}
