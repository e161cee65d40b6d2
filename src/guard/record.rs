//! Withheld items and refused calls, in the log that gh-aw reads. An agent may read it too.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering};

use regex::Regex;
use url::Url;

use super::item::{Item, Kind};
use super::judge::{Judge, Reason};
use crate::audit::{Audit, Filtered};
use crate::config::Secrecy;
use crate::github::{Repo, is_login};
use crate::rpc::{Fault, FaultKind};

/// The end of an item's address, where that holds no text that someone chose.
const PLAIN_PLACE: &str = r"/((?:issues|pull|discussions)/[0-9]+(?:#[a-z_-]+[0-9]+)?|commit/[0-9a-f]+|actions/runs/[0-9]+(?:/job/[0-9]+)?)$";

pub struct Recorder<'call> {
    audit: &'call Audit,
    server: &'call str,
    tool: String,
    /// Where the server's GitHub shows its items.
    web: &'call Url,
    is_confidential: bool,
    has_named_an_item: AtomicBool,
}

impl<'call> Recorder<'call> {
    pub fn new(
        audit: &'call Audit,
        server: &'call str,
        tool: String,
        web: &'call Url,
        is_confidential: bool,
    ) -> Self {
        Self {
            audit,
            server,
            tool,
            web,
            is_confidential,
            has_named_an_item: AtomicBool::new(false),
        }
    }

    fn entry<'entry>(
        &'entry self,
        description: &'entry str,
        reason: &'entry str,
    ) -> Filtered<'entry> {
        Filtered {
            server: self.server,
            tool: &self.tool,
            description,
            reason,
            ..Filtered::default()
        }
    }

    /// A call that failed over an item has that item's record, and no other.
    pub fn denial(&self, fault: &Fault, secrecy: Option<Secrecy>) {
        if fault.kind == FaultKind::Denied && !self.has_named_an_item.load(Ordering::Relaxed) {
            let reason = if self.is_confidential {
                "refused"
            } else {
                &fault.message
            };
            self.audit.filtered(Filtered {
                secrecy_tags: secrecy.into_iter().flatten().collect(),
                ..self.entry("call", reason)
            });
        }
    }

    pub fn more(&self, count: usize) {
        let description = format!("{count} more items");
        self.audit
            .filtered(self.entry(&description, "too many to record one by one"));
    }

    pub async fn item(&self, judge: &Judge<'_>, item: &Item, repo: Option<&Repo>, reason: Reason) {
        self.has_named_an_item.store(true, Ordering::Relaxed);
        let cause = reason.cause(&judge.policy);
        let noun = match item.kind {
            Kind::Pull => "pr".into(),
            Kind::Remark => "comment".into(),
            Kind::RunPart => "run".into(),
            Kind::FoundCommit | Kind::Revision => "commit".into(),
            Kind::OwnAccount | Kind::Settings | Kind::Unruled => "data".into(),
            kind => format!("{kind:?}").to_lowercase(),
        };
        // Even the name of what is secret stays out.
        let repo = match repo.filter(|_| !self.is_confidential && !reason.hides_name()) {
            Some(repo) if judge.lookups.may_name(repo).await => repo,
            _ => return self.audit.filtered(self.entry(&noun, &cause)),
        };
        let details = judge.lookups.known_details(repo, item);
        let item = details.as_ref().unwrap_or(item);
        let number = item.number.map(|number| number.to_string());
        let description = match &number {
            Some(number) => format!("{noun}:{repo}#{number}"),
            None => format!("{noun}:{repo}"),
        };
        let author = item.author.as_ref().filter(|who| who.is_well_formed());
        let facts = [
            ("author_login", author.map(ToString::to_string)),
            (
                "author_association",
                item.association.clone().filter(|text| is_login(text)),
            ),
            (
                "html_url",
                place_of(item).map(|place| format!("{}{repo}/{place}", self.web)),
            ),
            ("number", number),
        ];
        let facts = facts
            .into_iter()
            .filter_map(|(name, fact)| Some((name, fact?)));
        self.audit.filtered(Filtered {
            facts: facts.collect(),
            ..self.entry(&description, &cause)
        });
    }
}

/// An item's path within its repository. gh-aw posts the link, so it is built and never copied.
fn place_of(item: &Item) -> Option<String> {
    static PLAIN: LazyLock<Option<Regex>> = LazyLock::new(|| Regex::new(PLAIN_PLACE).ok());
    let stated = || Some(PLAIN.as_ref()?.captures(item.url.as_ref()?)?[1].to_owned());
    stated().or_else(|| match item.kind {
        Kind::Issue => Some(format!("issues/{}", item.number?)),
        Kind::Pull => Some(format!("pull/{}", item.number?)),
        Kind::Discussion => Some(format!("discussions/{}", item.number?)),
        _ => Some(format!("actions/runs/{}", item.run_id?)),
    })
}
