//! A call to a guarded server: what can be judged from its arguments is, before it is sent.

use std::sync::Arc;

use super::agents::Agents;
use super::arguments::{Arguments, Qualifier, is_sensitive, refuse};
use super::item::Kind;
use super::judge::{Judge, Reason, Verdict, require};
use super::record::Recorder;
use super::reply::Filter;
use super::revision::{FileUri, Revision};
use super::rules::{self, Audience, Place, Rule, Shape, Trust};
use super::{errors, sink};
use crate::config::Integrity;
use crate::github::Repo;
use crate::rpc::{Fault, FaultKind, Json, Object, Outcome, Request};
use crate::upstream::{Call, Identity, Link};

/// The prompts of GitHub's server, which are fixed text around their arguments.
const FIXED_PROMPTS: [&str; 2] = ["AssignCodingAgent", "issue_to_fix_workflow"];

pub struct Source<'call> {
    pub server: &'call str,
    pub identity: &'call Identity,
    pub link: &'call Arc<Link>,
    pub agents: &'call Agents,
    pub recorder: &'call Recorder<'call>,
    pub judge: Judge<'call>,
}

impl Source<'_> {
    pub async fn call(&self, call: Call) -> Outcome {
        let request = &call.request;
        let target = request.target().unwrap_or_default().into_owned();
        match &*request.method {
            "tools/call" => self.tool(&target, call).await,
            "resources/read" => {
                let file = FileUri::parse(&target);
                let file = file.ok_or_else(|| refuse("only a `repo://` resource can be read"))?;
                self.mark()?;
                self.admit(self.file(&file).await)?;
                self.send(call, &["uri"]).await
            }
            "resources/list" => self.resources(call).await,
            "prompts/get" if FIXED_PROMPTS.contains(&&*target) => {
                self.send(call, &["name", "arguments"]).await
            }
            "prompts/get" | "completion/complete" if self.judge.policy.admits_anything() => {
                self.mark()?;
                self.send(call, &["name", "arguments", "ref", "argument", "context"])
                    .await
            }
            _ if !sink::carries_data(request) => self.link.call(call).await,
            method => Err(refuse(format!("it has no rule for this `{method}`"))),
        }
    }

    /// Comes before any answer, so that a write cannot overtake it.
    fn mark(&self) -> Result<(), Fault> {
        self.agents.mark(self.identity, self.judge.policy.secrecy())
    }

    fn admit(&self, verdict: Verdict) -> Result<(), Fault> {
        verdict.map_err(|reason| {
            let doubt = match self.judge.lookups.any_failed() {
                true => " A look-up failed, which counts against it.",
                false => "",
            };
            let why = self.judge.explain(reason);
            Fault::denied(format!(
                "[Filtered] The guard policy withholds what this call asks for ({why}).{doubt}"
            ))
        })
    }

    /// Sends only the `judged` members of `params`. Without `task`, the server answers at once.
    async fn send(&self, mut call: Call, judged: &[&str]) -> Outcome {
        let mut params = Object::new();
        for name in judged.iter().chain(&["_meta"]) {
            if let Some(value) = call.request.params.get(name) {
                params.set(name, value.clone());
            }
        }
        let id = call.request.id;
        call.request = Request::new(call.request.method, params);
        call.request.id = id;
        let response = self.link.call(call).await?;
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

    async fn tool(&self, name: &str, mut call: Call) -> Outcome {
        self.mark()?;
        let mut counted = [name, rules::base_name(name)].into_iter();
        if let Some((tool, limit)) =
            counted.find_map(|tool| Some((tool, self.judge.policy.call_limit(tool)?)))
        {
            self.agents.count(self.identity, self.server, tool, limit)?;
        }
        let mut arguments = Arguments::read(call.request.params.get("arguments"))?;
        let rule = match rules::find(name, arguments.text("method")?.as_deref()) {
            Some(rule) => rule,
            None => self.rule_for_unknown(name).await?,
        };
        let (repo, shape) = match rule {
            Rule::Read(place, audience, trust, shape) => {
                (self.read(place, audience, trust, &arguments).await?, shape)
            }
            Rule::Write(place) | Rule::Edit(place) => {
                let repo = self
                    .write(place, matches!(rule, Rule::Edit(_)), &arguments)
                    .await?;
                (repo, Shape::One(Kind::Receipt))
            }
            Rule::Never => return Err(sink::violation("a guarded server never runs this tool")),
        };
        let fields = match shape {
            Shape::Whole => return self.send(call, &["name", "arguments"]).await,
            // There `fields` names a project's columns.
            Shape::Each(Kind::ProjectItem) => Vec::new(),
            Shape::Each(_) => arguments.take_fields()?,
            _ => Vec::new(),
        };
        call.request.params.set("arguments", arguments.into_json());
        let sent = self.send(call, &["name", "arguments"]).await;
        let response = sent.map_err(|fault| match fault.kind {
            // It can hold a response's body, or the last words of a process.
            FaultKind::Unavailable => Fault::unavailable(errors::digest(&fault.message)),
            _ => fault,
        })?;
        self.judge.lookups.restart_clock();
        let filter = Filter {
            judge: &self.judge,
            recorder: self.recorder,
            repo,
            shape,
            fields,
        };
        filter.apply(response).await
    }

    /// The reply of a tool that we do not know could be by anyone, and from anywhere that its
    /// arguments do not pin down.
    async fn rule_for_unknown(&self, name: &str) -> Result<Rule, Fault> {
        let catalog = self.link.catalog().await?;
        let stated =
            |section: &str, member: &str| catalog.definition(name)?.get(section)?.get(member);
        if !stated("annotations", "readOnlyHint").is_some_and(|hint| hint.is_true()) {
            return Err(refuse(
                "it does not know the tool, and the server does not declare it read-only",
            ));
        }
        if !self.judge.policy.ignores_authors() {
            return Err(refuse(
                "it does not know the tool or method, whose reply needs `min-integrity: none` and no `blocked-users`",
            ));
        }
        let required: Vec<String> = stated("inputSchema", "required")
            .and_then(|names| names.decode())
            .unwrap_or_default();
        let place = match ["owner", "repo"]
            .iter()
            .all(|name| required.iter().any(|known| known == name))
        {
            true => Place::InRepo,
            false => Place::Anywhere,
        };
        Ok(Rule::Read(
            place,
            Audience::Private,
            Trust::Is(Integrity::None),
            Shape::Whole,
        ))
    }

    /// Gives the repository that the call reads, if it reads just one.
    async fn read(
        &self,
        place: Place,
        audience: Audience,
        trust: Trust,
        arguments: &Arguments,
    ) -> Result<Option<Repo>, Fault> {
        let judge = &self.judge;
        self.admit(require(audience != Audience::Personal, Reason::Personal))?;
        let repo = self.place(place, arguments).await?;
        let is_private = match audience {
            Audience::ByPath => is_sensitive(&arguments.text("path")?.unwrap_or_default()),
            audience => audience == Audience::Private,
        };
        self.admit(require(
            !(is_private && judge.policy.is_public_only),
            Reason::Secrecy,
        ))?;
        match (trust, &repo) {
            (Trust::PerItem, _) => {}
            (Trust::Is(level), repo) => self.admit(judge.level(level, repo.as_ref()).await)?,
            (Trust::OfPull, Some(repo)) => {
                self.admit(judge.pull(repo, arguments.number("pullNumber")?).await)?;
            }
            (Trust::OfRevision, Some(repo)) => {
                for name in ["sha", "ref", "tree_sha"] {
                    if let Some(revision) = arguments.text(name)? {
                        self.admit(judge.revision(repo, &Revision::parse(&revision)).await)?;
                    }
                }
            }
            (Trust::OfPull | Trust::OfRevision, None) => return Err(refuse("`repo` is missing")),
        }
        Ok(repo)
    }

    async fn place(&self, place: Place, arguments: &Arguments) -> Result<Option<Repo>, Fault> {
        let policy = &self.judge.policy;
        let repo = match place {
            Place::InRepo => Some(
                arguments
                    .repo(None)?
                    .ok_or_else(|| refuse("`repo` is missing"))?,
            ),
            Place::InForum => arguments.repo(Some(".github"))?,
            Place::InRepoOrOwner => arguments.repo(None)?,
            _ => None,
        };
        self.admit(match (&repo, place) {
            (Some(repo), _) => self.judge.repo(repo, None).await,
            (None, Place::InSearch) => self.search(arguments.qualifiers()?).await,
            (None, Place::Anywhere) => require(!policy.is_listed(), Reason::Scope),
            (None, _) => {
                let owner = arguments.login(if place == Place::InOrg {
                    "org"
                } else {
                    "owner"
                })?;
                require(policy.covers_all_of(&owner), Reason::Scope)
            }
        })?;
        Ok(repo)
    }

    async fn search(&self, qualifiers: Vec<Qualifier>) -> Verdict {
        for qualifier in qualifiers {
            match qualifier {
                Qualifier::Repo(repo) => self.judge.repo(&repo, None).await?,
                Qualifier::Owner(owner) => {
                    require(self.judge.policy.covers_some_of(&owner), Reason::Scope)?;
                }
            }
        }
        Ok(())
    }

    /// What is written to a repository counts as `approved` there, so the agent must have read
    /// nothing less, and must hold no secret that the repository does not.
    async fn write(
        &self,
        place: Place,
        also_reads: bool,
        arguments: &Arguments,
    ) -> Result<Option<Repo>, Fault> {
        let (policy, lookups) = (&self.judge.policy, &self.judge.lookups);
        if policy.minimum < Integrity::Approved
            || (also_reads && policy.minimum > Integrity::Approved)
        {
            return Err(sink::violation(&format!(
                "this write needs `min-integrity: approved`, and the policy has `{}`",
                policy.minimum
            )));
        }
        if let Some(related) = arguments.related_repo()? {
            self.place(Place::Anywhere, arguments).await?;
            self.admit(self.judge.repo(&related, None).await)?;
        }
        let repo = self.place(place, arguments).await?;
        let secrecy = self.agents.secrecy(self.identity).unwrap_or_default();
        let is_contained = match &repo {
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
        Ok(repo)
    }

    async fn file(&self, file: &FileUri) -> Verdict {
        let is_private = is_sensitive(&file.path).then_some(true);
        self.judge.repo(&file.repo, is_private).await?;
        self.judge.revision(&file.repo, &file.revision).await
    }

    /// Lists only what could be read.
    async fn resources(&self, call: Call) -> Outcome {
        let response = self.link.call(call).await?;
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
