//! A workflow run's text is as trusted as whoever could have written it: the author of its code,
//! and the author of its trigger.

use super::{Judge, Kept, Loss, Reason, Verdict};
use crate::config::Integrity;
use crate::github::Repo;
use crate::guard::item::{Item, Kind, Run, Trigger};

/// What an id names.
#[derive(Clone, Copy)]
pub enum Output {
    Run,
    Job,
    Artifact,
}

impl Judge<'_> {
    /// For a log or an artifact, which may hold any text of its run. Also gives the run's id, if it
    /// had to be found.
    pub async fn output(&self, repo: &Repo, output: Output, id: u64) -> (Option<u64>, Verdict) {
        if self.by_anyone(Some(repo), Reason::Outsider).await.is_ok() {
            return (None, Ok(()));
        }
        let run_id = match output {
            Output::Run => Some(id),
            Output::Job => self.lookups.run_of_job(repo, id).await,
            Output::Artifact => self.lookups.run_of_artifact(repo, id).await,
        };
        let verdict = async {
            self.level(Integrity::Approved, None).await?;
            let run = self
                .lookups
                .run(repo, run_id.ok_or(Reason::UnknownRun)?, None)
                .await;
            let run = run.ok_or(Reason::UnknownRun)?;
            self.unblocked(&run)?;
            let kept = self.run_text(&run, Some(repo)).await;
            kept.map_err(|(_, reason)| reason)
        };
        (run_id, verdict.await)
    }

    pub(super) async fn run_text(&self, item: &Item, repo: Option<&Repo>) -> Kept {
        if item.run.iter().any(|run| run.trigger == Trigger::Inside) {
            return Ok(());
        }
        let Err(reason) = self.by_anyone(repo, Reason::Outsider).await else {
            return Ok(());
        };
        let (Some(run), Some(repo)) = (&item.run, repo) else {
            return Err((Loss::Code, reason));
        };
        let head_repo = match (&run.head_repo, item.run_id) {
            _ if run.trigger == Trigger::Conversation => return Err((Loss::Trigger, reason)),
            (None, Some(id)) => {
                let found = self.lookups.run(repo, id, run.created_at.as_deref()).await;
                found.and_then(|found| found.run?.head_repo)
            }
            (stated, _) => stated.clone(),
        };
        let present = self.lookups.present_name(repo).await;
        if head_repo.as_ref() != Some(present.as_ref().unwrap_or(repo)) {
            return Err((Loss::Code, reason));
        }
        let of_code = match (run.trigger, run.head_pull, &run.head_sha) {
            (_, Some(number), _) => self.pull(repo, number).await,
            (Trigger::Deployment, _, Some(sha)) => self.revision(repo, sha).await,
            (Trigger::Deployment, _, None) => Err(reason),
            (Trigger::Pull | Trigger::Review, ..) => self.own_pulls(repo, run).await,
            _ => Ok(()),
        };
        of_code.map_err(|reason| (Loss::Code, reason))?;
        if run.trigger == Trigger::Other {
            return Err((Loss::Trigger, reason));
        }
        if run.trigger == Trigger::Review {
            let review = Item {
                author: item.author.clone(),
                ..Item::unstated(Kind::Comment, None)
            };
            let of_review = self.authored(repo, &review).await;
            of_review.map_err(|reason| (Loss::Trigger, reason))?;
        }
        Ok(())
    }

    pub(super) async fn run_part_text(&self, part: &Item, repo: Option<&Repo>) -> Kept {
        if self.by_anyone(repo, Reason::Outsider).await.is_ok() {
            return Ok(());
        }
        let run = match (repo, part.run_id) {
            (Some(repo), Some(id)) => self.lookups.run(repo, id, None).await,
            _ => None,
        };
        let run = run.ok_or((Loss::Code, Reason::UnknownRun))?;
        self.unblocked(&run)
            .map_err(|reason| (Loss::Code, reason))?;
        let has_title = part.names_its_run && run.run.iter().any(|run| run.is_named_by_title);
        match self.run_text(&run, repo).await {
            Err((Loss::Trigger, _)) if !has_title => Ok(()),
            kept => kept,
        }
    }

    /// A pull request from the repository itself is `approved`, unless something lowers it.
    async fn own_pulls(&self, repo: &Repo, run: &Run) -> Verdict {
        if !self.policy.can_lower() {
            return Ok(());
        }
        for number in &run.pulls {
            self.pull(repo, *number).await?;
        }
        match &run.head_sha {
            _ if !run.pulls.is_empty() => Ok(()),
            // GitHub lists only those that are still open.
            Some(sha) => self.revision(repo, sha).await,
            None => self.by_anyone(Some(repo), Reason::Outsider).await,
        }
    }
}
