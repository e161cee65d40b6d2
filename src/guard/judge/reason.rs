//! Why something is withheld, and what the workflow's owner could change to allow it.

use crate::config::Integrity;
use crate::guard::policy::Policy;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    /// A repository that `repos` does not name.
    Scope,
    /// The same, although `repos` has the name that it used to go by.
    Moved,
    /// Nobody could say whether a repository still has the name that `repos` gives it.
    Untraced,
    /// Data of an account as a whole.
    OwnerScope,
    /// Data that no repository or account can be named for.
    Placeless,
    /// In a repository that is not known to be public.
    Secrecy,
    /// Data that is private even in a public place.
    Unpublished,
    Personal,
    /// Data of a kind that the guard has no rule for.
    Unruled,
    Blocked,
    Anonymous,
    Refused,
    Disapproved,
    /// Text of an item that cannot be named, and so may have a refusal label or reaction.
    PerhapsRefused,
    UnknownRun,
    /// Code that no branch, tag or pull request is known to hold.
    UnknownCode,
    /// Its author does not stand high enough.
    Author,
    /// It is from another repository, and its author does not stand high enough in the one that was asked for.
    Visitor,
    /// What an outsider says of their own account or repository.
    Profile,
    /// A run's text, which a fork or the author of its trigger could have chosen.
    Outsider,
    /// Data whose level is this, whoever wrote it.
    Level(Integrity),
}

pub type Verdict = Result<(), Reason>;

pub fn require(holds: bool, otherwise: Reason) -> Verdict {
    holds.then_some(()).ok_or(otherwise)
}

impl Reason {
    /// Whether even the name of what is withheld may be a secret, or a stranger's text.
    pub fn hides_name(self) -> bool {
        use Reason::*;
        matches!(
            self,
            Scope
                | Moved
                | Untraced
                | OwnerScope
                | Placeless
                | Secrecy
                | Unpublished
                | Personal
                | Unruled
                | Visitor
        )
    }

    pub fn cause(self, policy: &Policy) -> String {
        let below = format!("integrity below `{}`", policy.minimum);
        let cause = match self {
            Self::Scope => "outside the policy's `repos`",
            Self::Moved => "renamed or transferred, and now outside the policy's `repos`",
            Self::Untraced => {
                "GitHub did not say whether the repository is still within `repos`; check its name, and that the gateway's token can see it"
            }
            Self::OwnerScope => "of a whole account, which is outside the policy's `repos`",
            Self::Placeless => "not tied to a repository in the policy's `repos`",
            Self::Secrecy => {
                "secrecy: not known to be public, and only public data is allowed there"
            }
            Self::Unpublished => {
                "secrecy: data that GitHub does not show to everyone, and only public data is allowed there"
            }
            Self::Personal => "secrecy: the account's own data, which no policy allows",
            Self::Blocked => "integrity: by an author in `blocked-users`",
            Self::Anonymous => "integrity: by an unknown author, while `blocked-users` is in force",
            Self::Refused => "integrity: it has a refusal label, or its labels are unknown",
            Self::Disapproved => {
                "integrity: it has a disapproving reaction, or its reactions are unknown"
            }
            Self::Unruled => {
                "data that the guard has no rule for, which could be private and by anyone"
            }
            Self::PerhapsRefused => {
                "integrity: it may quote an item that has a refusal label or reaction"
            }
            Self::UnknownRun => "integrity: GitHub did not say which run this is; check the id",
            Self::UnknownCode => {
                return format!(
                    "{below}: it may be a fork's; name a branch, a tag or a commit that `list_commits` gave"
                );
            }
            Self::Author | Self::Level(_) => return below,
            Self::Visitor => {
                return format!(
                    "{below}: from another repository, by an author with too little standing in this one"
                );
            }
            Self::Outsider | Self::Profile => {
                return format!("{below}: a fork or an outsider could have written it");
            }
        };
        cause.into()
    }

    /// Completes "the workflow's owner can …".
    pub fn remedy(self, policy: &Policy) -> Option<String> {
        let remedy = match self {
            Self::Scope => "add the repository to `repos`",
            Self::Moved => "put the repository's new name in `repos`",
            Self::OwnerScope => "add `OWNER/*` to `repos`",
            Self::Placeless => "add \"public\" to `repos`, or set it to \"all\"",
            Self::Secrecy | Self::Unpublished if policy.is_forced => {
                "set `gateway.forcePublicRepos` to false, with a `repos` that names its place or is \"all\""
            }
            Self::Secrecy | Self::Unpublished => {
                "name its place in `repos`, or set that to \"all\""
            }
            Self::Personal | Self::Untraced | Self::UnknownRun => return None,
            Self::PerhapsRefused => {
                "remove `refusal-labels`, `demotion-label` and `disapproval-reactions`"
            }
            Self::Disapproved => "take the reaction back, or raise `disapproval-integrity`",
            Self::Unruled => {
                "set `min-integrity: none`, block nobody, and allow private data there"
            }
            Self::Blocked => "take the author out of `blocked-users`",
            Self::Anonymous => "empty `blocked-users`",
            Self::Refused => {
                "remove the label, or take it out of `refusal-labels` or `demotion-label`"
            }
            Self::Author if policy.minimum == Integrity::Merged => "lower `min-integrity`",
            Self::Author => {
                "add the author to `trusted-users`, apply one of the `approval-labels`, or lower `min-integrity`"
            }
            Self::Visitor => "add the author to `trusted-users`, or set `min-integrity` to `none`",
            Self::Outsider | Self::Profile | Self::UnknownCode => "set `min-integrity` to `none`",
            Self::Level(level) => return Some(format!("set `min-integrity` to `{level}`")),
        };
        Some(remedy.into())
    }
}
