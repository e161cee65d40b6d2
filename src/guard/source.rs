//! A call to a guarded server: what can be judged from its arguments is, before it is sent,
//! and the rest when its answer has come.

use std::sync::Arc;

use serde_json::Value;

use super::admission::Admission;
use super::agents::Agents;
use super::arguments::{Arguments, refuse};
use super::item::Kind;
use super::judge::{Judge, Target, Verdict};
use super::record::Recorder;
use super::reply::Filter;
use super::revision::FileUri;
use super::rules::{self, Place, Rule, Shape};
use super::sieve::Sieve;
use super::{errors, sink};
use crate::config::Integrity;
use crate::rpc::{Fault, FaultKind, Json, Outcome, Request, Response};
use crate::upstream::{Identity, Link};

/// The prompts of GitHub's server, which are fixed text around their arguments.
const FIXED_PROMPTS: [&str; 2] = ["AssignCodingAgent", "issue_to_fix_workflow"];

pub struct Source<'call> {
    pub server: &'call str,
    pub identity: Identity,
    pub link: &'call Arc<Link>,
    pub agents: &'call Agents,
    pub recorder: Recorder<'call>,
    pub judge: Judge<'call>,
}

/// What an answer has to go through.
pub enum Review {
    /// The call was judged by its arguments.
    Whole,
    Resources,
    Items(Items),
}

pub struct Items {
    tool: String,
    target: Target,
    kind: Kind,
    is_single: bool,
    arguments: Arguments,
    fields: Vec<String>,
}

impl Source<'_> {
    pub fn has_say_in(request: &Request) -> bool {
        sink::carries_data(request) || request.method == "resources/list"
    }

    /// Leaves only the judged members in `params`. Without `task`, the server answers at once.
    pub async fn prepare(&self, request: &mut Request) -> Result<Review, Fault> {
        let target = request.target().unwrap_or_default().into_owned();
        let (review, judged): (_, &[&str]) = match &*request.method {
            "tools/call" => (self.tool(&target, request).await?, &["name", "arguments"]),
            "resources/read" => {
                let file = FileUri::parse(&target);
                let file = file.ok_or_else(|| refuse("only a `repo://` resource can be read"))?;
                self.mark()?;
                let verdict = self.file(&file).await;
                verdict.map_err(|reason| self.judge.refusal(reason))?;
                (Review::Whole, &["uri"])
            }
            "resources/list" => return Ok(Review::Resources),
            "prompts/get" if FIXED_PROMPTS.contains(&&*target) => {
                (Review::Whole, &["name", "arguments"])
            }
            "prompts/get" | "completion/complete" if self.judge.policy.admits_anything() => {
                self.mark()?;
                (
                    Review::Whole,
                    &["name", "arguments", "ref", "argument", "context"],
                )
            }
            method => return Err(refuse(format!("it has no rule for this `{method}`"))),
        };
        request.keep_params(&[judged, &["_meta"]].concat());
        Ok(review)
    }

    pub async fn review(&self, review: Review, outcome: Outcome) -> Outcome {
        let items = match review {
            Review::Whole => return complete(outcome?),
            Review::Resources => return self.resources(outcome?).await,
            Review::Items(items) => items,
        };
        let response = outcome.map_err(|fault| match fault.kind {
            // It can hold a response's body, or the last words of a process.
            FaultKind::Unavailable => Fault::unavailable(errors::digest(&fault.message)),
            _ => fault,
        })?;
        self.judge.lookups.restart_clock();
        let filter = Filter {
            sieve: Sieve {
                judge: &self.judge,
                recorder: &self.recorder,
                target: items.target,
            },
            kind: items.kind,
            is_single: items.is_single,
            arguments: &items.arguments,
            fields: items.fields,
        };
        let definition = async {
            self.link
                .catalog()
                .await
                .ok()?
                .definition(&items.tool)
                .cloned()
        };
        filter.apply(complete(response)?, definition).await
    }

    pub fn record_denial(&self, fault: &Fault) {
        (self.recorder).denial(fault, self.agents.secrecy(&self.identity));
    }

    /// Comes before any answer, so that a write cannot overtake it.
    fn mark(&self) -> Result<(), Fault> {
        self.agents
            .mark(&self.identity, self.judge.policy.secrecy())
    }

    async fn tool(&self, name: &str, request: &mut Request) -> Result<Review, Fault> {
        self.mark()?;
        let mut counted = [name, rules::base_name(name)].into_iter();
        if let Some((tool, limit)) =
            counted.find_map(|tool| Some((tool, self.judge.policy.call_limit(tool)?)))
        {
            self.agents
                .count(&self.identity, self.server, tool, limit)?;
        }
        let mut arguments = Arguments::read(request.params.get("arguments"))?;
        let (target, shape) = self.admit(name, &arguments).await?;
        let (kind, is_single) = match shape {
            Shape::One(kind) => (Some(kind), true),
            Shape::Each(kind) => (Some(kind), false),
            Shape::Whole => (None, false),
        };
        // A secret gist is the one item that fails under every policy.
        let can_fail = |kind: &Kind| *kind == Kind::Gist || !self.judge.policy.admits_anything();
        let Some(kind) = kind.filter(can_fail) else {
            return Ok(Review::Whole);
        };
        // In a project, `fields` names columns.
        let fields = match is_single || kind == Kind::ProjectItem {
            true => Vec::new(),
            false => arguments.take_fields()?,
        };
        request.params.set("arguments", arguments.to_json());
        Ok(Review::Items(Items {
            tool: name.into(),
            target,
            kind,
            is_single,
            arguments,
            fields,
        }))
    }

    async fn admit(&self, tool: &str, arguments: &Arguments) -> Result<(Target, Shape), Fault> {
        let admission = Admission {
            judge: &self.judge,
            recorder: &self.recorder,
            arguments,
        };
        let method = arguments.text("method")?;
        match rules::find(tool, method.as_deref()) {
            Some(Rule::Read(place, audience, trust, shape)) => {
                Ok((admission.read(place, audience, trust).await?, shape))
            }
            Some(rule @ (Rule::Write(place) | Rule::Edit(place))) => {
                let also_reads = matches!(rule, Rule::Edit(_));
                let target = self.write(&admission, place, also_reads).await?;
                Ok((target, Shape::One(Kind::Receipt)))
            }
            Some(Rule::Never) => Err(sink::violation("a guarded server never runs this tool")),
            None => {
                let catalog = self.link.catalog().await?;
                let definition = catalog
                    .definition(tool)
                    .and_then(Json::decode)
                    .unwrap_or_default();
                let admitted = self.unknown(&admission, &definition).await;
                let mistyped = |fault| mistyped_method(tool, method, &definition).unwrap_or(fault);
                Ok((admitted.map_err(mistyped)?, Shape::Whole))
            }
        }
    }

    /// A tool that we do not know could read from anywhere that its arguments do not pin down.
    async fn unknown(&self, admission: &Admission<'_>, tool: &Value) -> Result<Target, Fault> {
        if tool["annotations"]["readOnlyHint"] != true {
            return Err(refuse(
                "it does not know the tool, and the server does not declare it read-only",
            ));
        }
        let required = &tool["inputSchema"]["required"];
        let place = match lists(required, "owner") && lists(required, "repo") {
            true => Place::InRepo,
            false => Place::Anywhere,
        };
        admission.unruled(place).await
    }

    /// What is written to a repository counts as `approved` there, so the agent must have read
    /// nothing less, and must hold no secret that the repository does not.
    async fn write(
        &self,
        admission: &Admission<'_>,
        place: Place,
        also_reads: bool,
    ) -> Result<Target, Fault> {
        let (policy, lookups) = (&self.judge.policy, &self.judge.lookups);
        if policy.minimum < Integrity::Approved
            || (also_reads && policy.minimum > Integrity::Approved)
        {
            return Err(sink::violation(&format!(
                "this write needs `min-integrity: approved`, and the policy has `{}`",
                policy.minimum
            )));
        }
        let mut others = Vec::new();
        for other in admission.arguments.other_repos()? {
            let admitted = self.judge.named_repo(&other).await;
            others.push(admitted.map_err(|reason| self.judge.refusal(reason))?);
        }
        let target = admission.place(place).await?;
        let secrecy = self.agents.secrecy(&self.identity).unwrap_or_default();
        for Target { repo, .. } in others.iter().chain([&target]) {
            let is_contained = match repo {
                _ if secrecy.is_empty() => true,
                Some(repo) => {
                    secrecy.is_subset(&policy.secrecy_of(repo))
                        && lookups.is_private(repo).await == Some(true)
                }
                None => false,
            };
            if !is_contained {
                return Err(sink::violation(&format!(
                    "the agent may hold private data ({}), which this write could show to others",
                    Vec::from_iter(secrecy).join(", ")
                )));
            }
        }
        Ok(target)
    }

    async fn file(&self, file: &FileUri) -> Verdict {
        let present = self.judge.named_repo(&file.repo).await?.repo;
        self.judge
            .revision(present.as_ref().unwrap_or(&file.repo), &file.revision)
            .await
    }

    /// Lists only what could be read.
    async fn resources(&self, response: Response) -> Outcome {
        let listed = response
            .result()
            .and_then(|result| result.get("resources")?.items());
        let mut readable = Vec::new();
        for resource in listed.unwrap_or_default() {
            let file = resource
                .get("uri")
                .and_then(|uri| FileUri::parse(&uri.string()?));
            if let Some(file) = file
                && self.file(&file).await.is_ok()
            {
                self.mark()?;
                readable.push(resource);
            }
        }
        Ok(response.edit_result(|result| result.set("resources", Json::list(readable))))
    }
}

fn complete(response: Response) -> Outcome {
    let kind = response
        .result()
        .and_then(|result| result.get("resultType").cloned());
    if kind.is_some_and(|kind| kind.string().as_deref() != Some("complete")) {
        return Err(Fault::denied(
            "a guarded server may not ask for input or answer with a task",
        ));
    }
    Ok(response)
}

fn lists(list: &Value, name: &str) -> bool {
    list.as_array()
        .is_some_and(|list| list.iter().any(|entry| entry == name))
}

/// The real cause of a refusal, if the tool is known and the server has no such method either.
fn mistyped_method(tool: &str, method: Option<String>, definition: &Value) -> Option<Fault> {
    let offered = &definition["inputSchema"]["properties"]["method"]["enum"];
    let known = rules::methods_of(tool);
    let is_offered = method.is_some_and(|method| lists(offered, &method));
    (!known.is_empty() && !is_offered).then(|| {
        refuse(format!(
            "its `method` is missing or unknown; use one of {}",
            known.join(", ")
        ))
    })
}
