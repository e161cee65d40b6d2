//! Files, trees and commits. A commit's stated author can be forged, so only where it is counts.

use super::{Judge, Reason, Verdict};
use crate::config::Integrity;
use crate::github::Repo;
use crate::guard::item::{Home, Item};
use crate::guard::revision::Revision;

/// Git takes this many hex digits for a commit, even if a branch has that name.
const FULL_SHA_DIGITS: usize = 40;

impl Judge<'_> {
    /// For a `ref` or `sha` as the agent wrote it, however a server may read it.
    pub async fn revision(&self, repo: &Repo, written: &str) -> Verdict {
        if self.policy.ignores_authors() {
            return Ok(());
        }
        for reading in Revision::readings(written) {
            self.reading(repo, &reading).await?;
        }
        Ok(())
    }

    async fn reading(&self, repo: &Repo, revision: &Revision) -> Verdict {
        let (verdict, name) = match revision {
            Revision::DefaultBranch => return Ok(()),
            Revision::Named => return self.pushed_by_a_writer().await,
            Revision::Pull(number) => return self.pull(repo, *number).await,
            Revision::Unknown => return self.by_anyone(Some(repo), Reason::UnknownCode).await,
            Revision::Commit(sha) if sha.len() >= FULL_SHA_DIGITS => {
                return self.commit(repo, sha).await;
            }
            Revision::Commit(name) => (self.commit(repo, name).await, name),
            Revision::PerhapsNamed(name) => {
                (self.by_anyone(Some(repo), Reason::UnknownCode).await, name)
            }
        };
        match verdict {
            Err(_) if self.lookups.is_ref(repo, name).await == Some(true) => {
                self.pushed_by_a_writer().await
            }
            verdict => verdict,
        }
    }

    async fn pushed_by_a_writer(&self) -> Verdict {
        self.level(Integrity::Approved, None).await
    }

    async fn commit(&self, repo: &Repo, sha: &str) -> Verdict {
        let sha = &sha.to_ascii_lowercase();
        let as_unknown = self.by_anyone(Some(repo), Reason::UnknownCode).await;
        if as_unknown.is_ok()
            || self.lookups.was_shown(repo, sha)
            || self.lookups.is_merged(repo, sha).await == Some(true)
        {
            return Ok(());
        }
        let pulls = self.lookups.pulls_with(repo, sha).await;
        let present = self.lookups.present_name(repo).await;
        let here = Home::Repo(present.unwrap_or_else(|| repo.clone()));
        let is_here = |pull: &&Item| pull.home == here;
        let mut failure = None;
        for pull in pulls.as_deref().unwrap_or_default().iter().filter(is_here) {
            match self.authored(repo, pull).await {
                Ok(()) => return Ok(()),
                Err(reason) => failure = Some(reason),
            }
        }
        match failure {
            Some(reason) => Err(reason),
            None if self.lookups.is_branch_head(repo, sha).await == Some(true) => {
                self.pushed_by_a_writer().await
            }
            None if pulls.is_none() => as_unknown,
            // No pull request has it, so no block or label can be about it.
            None => {
                (self.level(Integrity::None, Some(repo)).await).map_err(|_| Reason::UnknownCode)
            }
        }
    }
}
