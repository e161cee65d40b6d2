//! What reaches a reply from outside the repository that was asked for. Anyone is the owner of a
//! repository of their own, where they also choose the labels, the merges and what bots write.

use super::{Judge, Reason, Verdict, require};
use crate::config::Integrity;
use crate::github::Repo;
use crate::guard::item::{Author, Home, Item, Kind, Nature};

fn owner_of(repo: &Repo) -> &str {
    repo.owner_and_name().0
}

impl Judge<'_> {
    /// The repository that was asked for, under its present name, unless that is `home`.
    async fn asked_besides(&self, item: &Item, home: &Repo) -> Option<Repo> {
        let asked = item.asked_repo.as_ref().filter(|asked| *asked != home)?;
        let present = self.lookups.present_name(asked).await;
        Some(present.unwrap_or_else(|| asked.clone())).filter(|asked| asked != home)
    }

    pub(super) async fn standing_where_asked(&self, item: &Item, home: Option<&Repo>) -> Verdict {
        let home = match (home, &item.home, &item.asked_repo) {
            _ if self.policy.minimum == Integrity::None => return Ok(()),
            (Some(home), ..) => home,
            // Anyone can put an issue into a project of their own.
            (None, Home::Account(owner), Some(asked)) if owner != owner_of(asked) => {
                return self
                    .stands_in(asked, Author::read(&owner.as_str().into()))
                    .await;
            }
            (None, ..) => return Ok(()),
        };
        let Some(asked) = self.asked_besides(item, home).await else {
            return Ok(());
        };
        let has_same_owner = home.has_same_owner(&asked);
        let author = match item.kind {
            Kind::Issue | Kind::Pull | Kind::Discussion | Kind::Comment | Kind::Remark => {
                if has_same_owner && self.owner_vouches(item, home).await {
                    return Ok(());
                }
                let could_say_more = item.author.is_none()
                    || has_same_owner && (item.association.is_none() || item.labels.is_none());
                let details = match could_say_more {
                    true => self.lookups.details(home, item).await,
                    false => None,
                };
                match &details {
                    Some(details) if has_same_owner && self.owner_vouches(details, home).await => {
                        return Ok(());
                    }
                    details => details.as_ref().unwrap_or(item).author.clone(),
                }
            }
            _ if has_same_owner => return Ok(()),
            Kind::Holder => item.author.clone(),
            // Code, releases and the like are their repository's owner's.
            _ => Author::read(&owner_of(home).into()),
        };
        self.stands_in(&asked, author).await
    }

    async fn stands_in(&self, asked: &Repo, author: Option<Author>) -> Verdict {
        let author = author.filter(|_| self.policy.minimum < Integrity::Merged);
        let author = author.ok_or(Reason::Visitor)?;
        let is_enough = (author.nature != Nature::Bot && self.policy.trusts(&author))
            || self.lookups.role(asked, &author).await >= Some(self.policy.minimum);
        require(is_enough, Reason::Visitor)
    }

    /// What holds in one of an owner's repositories as in another.
    async fn owner_vouches(&self, item: &Item, home: &Repo) -> bool {
        item.is_merged
            || matches!(item.association.as_deref(), Some("OWNER" | "MEMBER"))
            || item.author.iter().any(|who| self.policy.trusts(who))
            || (item.labels.iter().flatten()).any(|label| self.policy.approves(label))
            || self.lookups.is_private(home).await == Some(true)
    }

    /// Its owner can rewrite it at any time, whatever item it came with.
    pub(super) async fn profile(&self, item: &Item) -> Verdict {
        let is_shown = match &item.home {
            Home::Repo(home) => match self.asked_besides(item, home).await {
                Some(asked) => {
                    (self.policy.ignores_authors()
                        || home.has_same_owner(&asked)
                        || self.policy.names(home))
                        && self.repo(home, item.is_private).await.is_ok()
                }
                None => true,
            },
            _ if self.policy.ignores_authors() => true,
            _ => match (
                item.author.as_ref().filter(|who| !self.policy.blocks(who)),
                &item.asked_repo,
            ) {
                (Some(who), Some(asked)) => self.stands_in(asked, Some(who.clone())).await.is_ok(),
                (who, _) => who.is_some_and(|who| self.policy.trusts(who)),
            },
        };
        require(is_shown, Reason::Profile)
    }
}
