//! A tool's reply that holds items is built anew from those that pass, so no copy of another survives.

use std::sync::Arc;

use serde_json::{Value, json};

use super::arguments::Arguments;
use super::document::{Contract, Document};
use super::errors::{self, Vocabulary};
use super::item::Kind;
use super::judge::{Fate, Target};
use super::sieve::{Sieve, any_stays, off_thread};
use crate::rpc::protocol::meta;
use crate::rpc::{Fault, Json, Object, Outcome, Response, code};

pub struct Filter<'call> {
    pub sieve: Sieve<'call>,
    pub kind: Kind,
    /// Whether the call is for one item, and so fails without it.
    pub is_single: bool,
    pub arguments: &'call Arguments,
    /// The members of each item that the agent asked for. Empty is all.
    pub fields: Vec<String>,
}

/// The copies of a result's data that can be judged: its first text, and `structuredContent`.
struct Copies {
    text: Option<Document>,
    structured: Option<Document>,
    /// Content that cannot.
    other_parts: usize,
}

type Judged = Option<(Document, Vec<Fate>)>;

fn text_part(text: &str) -> Json {
    Object::new().with("type", "text").with("text", text).into()
}

fn first_text(result: &Object) -> String {
    let text = || {
        result
            .get("content")?
            .items()?
            .first()?
            .get("text")?
            .decode()
    };
    text().unwrap_or_default()
}

fn failed() -> Fault {
    Fault::denied("the guard failed to judge the reply")
}

impl Copies {
    fn read(result: &Object, kind: Kind, target: &Target, contract: &Contract) -> Self {
        let parse = |text: &str| {
            let value: Value = serde_json::from_str(text).ok()?;
            (!value.is_string()).then(|| Document::read(value, kind, target, contract))
        };
        let parts = result.get("content").and_then(Json::items);
        let text = parse(&first_text(result));
        Self {
            other_parts: parts.unwrap_or_default().len() - usize::from(text.is_some()),
            text,
            structured: (result.get("structuredContent")).and_then(|data| parse(data.text())),
        }
    }
}

impl Filter<'_> {
    /// The tool's `definition` can cost a request, so it is awaited only if the reply needs it.
    pub async fn apply(
        self,
        response: Response,
        definition: impl Future<Output = Option<Json>>,
    ) -> Outcome {
        let schema = |which: &'static str| async move { definition.await?.get(which)?.decode() };
        let Some(result) = response.result() else {
            let error = response.error_message().unwrap_or_default();
            let message = self.gist(&error, schema("inputSchema")).await;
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
        if let Some(info) = result
            .get("_meta")
            .and_then(|all| all.get(meta::SERVER_INFO))
        {
            rebuilt.set("_meta", Object::new().with(meta::SERVER_INFO, info));
        }
        if result.get("isError").is_some_and(Json::is_true) {
            let gist = self.gist(&first_text(&result), schema("inputSchema")).await;
            rebuilt.set("content", Json::list([text_part(&gist)]));
            return Ok(Response::ok(rebuilt.with("isError", json!(true))));
        }
        let mut contract = Contract::new(self.arguments.texts(), self.fields.clone());
        if result.get("structuredContent").is_some()
            && let Some(schema) = schema("outputSchema").await
        {
            contract.require(&schema);
        }
        self.with_passing_items(result, rebuilt, contract.into())
            .await
            .map(Response::ok)
    }

    async fn gist(&self, error: &str, schema: impl Future<Output = Option<Value>>) -> String {
        if !errors::is_complaint(error) {
            return errors::digest(error);
        }
        let known = [self.arguments.to_json().decode(), schema.await];
        Vocabulary::of(known.iter().flatten()).retell(error)
    }

    async fn with_passing_items(
        &self,
        result: Object,
        mut rebuilt: Object,
        contract: Arc<Contract>,
    ) -> Result<Object, Fault> {
        let (kind, bytes) = (self.kind, result.to_json().text().len());
        let (copied, shared) = (result.clone(), contract.clone());
        let target = self.sieve.target.clone();
        let reading = move || Copies::read(&copied, kind, &target, &shared);
        let copies = off_thread(bytes, reading).await;
        let copies = copies.ok_or_else(failed)?;
        let (text, structured) = (
            self.judged(copies.text).await,
            self.judged(copies.structured).await,
        );
        let Some((document, fates)) = text.as_ref().or(structured.as_ref()) else {
            if kind != Kind::Receipt {
                return Err(Fault::denied(
                    "[Filtered] The reply is not JSON, so the guard cannot judge its items and withholds it. If it is CSV, turn off the server's `csv_output` feature",
                ));
            }
            // The server's own words, such as "pending pull request review created".
            return Ok(rebuilt.with("content", Json::list([text_part(&first_text(&result))])));
        };
        let tally = self.sieve.account(&document.items, fates).await;
        let notice = self
            .sieve
            .notice(&tally, copies.other_parts + document.strays);
        let is_lost = self.is_single && notice.is_some() && !any_stays(&document.items, fates);
        // An error would make the agent repeat a write that was made.
        if is_lost && kind != Kind::Receipt {
            return Err(Fault::denied(notice.unwrap_or_default()));
        }
        let rebuild = move || {
            let prune = |(document, fates): (Document, Vec<_>)| document.pruned(&fates, &contract);
            let (text, structured) = match is_lost {
                true => (
                    Some("The write was made.".into()),
                    structured.map(|(document, _)| document.blanked(&contract)),
                ),
                false => (
                    text.and_then(prune).map(|value| value.to_string()),
                    structured.and_then(prune),
                ),
            };
            let parts = text.iter().chain(&notice).map(|text| text_part(text));
            rebuilt.set("content", Json::list(parts));
            if let Some(structured) = structured {
                rebuilt.set("structuredContent", structured);
            }
            rebuilt
        };
        off_thread(bytes, rebuild).await.ok_or_else(failed)
    }

    async fn judged(&self, copy: Option<Document>) -> Judged {
        let document = copy?;
        let fates = self.sieve.fates(&document.items).await;
        Some((document, fates))
    }
}
