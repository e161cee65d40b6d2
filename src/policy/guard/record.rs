//! Withheld items and refused calls, in the log that gh-aw reads. An agent may read it too.

use super::item::{Home, Item, Kind};
use super::judge::Reason;
use crate::audit::{Audit, Filtered};
use crate::config::Secrecy;
use crate::github::{Repo, is_login};
use crate::rpc::{Fault, FaultKind, Request};

pub struct Recorder<'call> {
    audit: &'call Audit,
    server: &'call str,
    tool: String,
    is_confidential: bool,
}

impl<'call> Recorder<'call> {
    pub fn new(audit: &'call Audit, server: &'call str, request: &Request, enclave: bool) -> Self {
        Self {
            audit,
            server,
            tool: request
                .tool()
                .unwrap_or(request.method.clone())
                .into_owned(),
            is_confidential: enclave,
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

    pub fn denial(&self, fault: &Fault, secrecy: Option<Secrecy>) {
        if fault.kind == FaultKind::Denied {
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

    pub fn item(&self, item: &Item, of_call: Option<&Repo>, reason: Reason, explained: &str) {
        let noun = match item.kind {
            Kind::Pull => "pr".into(),
            Kind::Remark => "comment".into(),
            Kind::RunPart => "run".into(),
            Kind::FoundCommit => "commit".into(),
            kind => format!("{kind:?}").to_lowercase(),
        };
        // Even the name of what is secret stays out.
        if self.is_confidential || reason <= Reason::Personal {
            return self.audit.filtered(self.entry(&noun, explained));
        }
        let repo = match &item.home {
            Home::Repo(repo) => Some(repo),
            Home::OfCall => of_call,
            Home::Unknown => None,
        };
        let number = item.number.map(|number| number.to_string());
        let description = match (repo, &number) {
            (Some(repo), Some(number)) => format!("{noun}:{repo}#{number}"),
            (Some(repo), None) => format!("{noun}:{repo}"),
            (None, _) => noun,
        };
        let is_name = |text: &String| is_login(text.trim_end_matches("[bot]"));
        let facts = [
            ("author_login", item.author.clone().filter(is_name)),
            (
                "author_association",
                item.association.clone().filter(is_name),
            ),
            ("number", number),
        ];
        let facts = facts
            .into_iter()
            .filter_map(|(name, fact)| Some((name, fact?)));
        self.audit.filtered(Filtered {
            facts: facts.collect(),
            ..self.entry(&description, explained)
        });
    }
}
