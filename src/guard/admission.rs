//! What can be judged of a read before it is sent: where it reads, and whose text it asks for.

use super::arguments::{Arguments, Qualifier, missing, refuse};
use super::item::{Item, Kind};
use super::judge::{Judge, Output, Reason, Target, Verdict, require};
use super::policy::Reach;
use super::record::Recorder;
use super::rules::{Audience, Place, Trust};
use crate::github::Repo;
use crate::rpc::Fault;

pub struct Admission<'call> {
    pub judge: &'call Judge<'call>,
    pub recorder: &'call Recorder<'call>,
    pub arguments: &'call Arguments,
}

impl Judge<'_> {
    pub fn refusal(&self, reason: Reason) -> Fault {
        let (cause, advice) = (
            reason.cause(&self.policy),
            self.advice([reason].into_iter()),
        );
        Fault::denied(format!(
            "[Filtered] The guard policy withholds what this call asks for ({cause}).{advice}"
        ))
    }
}

impl Admission<'_> {
    pub async fn read(
        &self,
        place: Place,
        audience: Audience,
        trust: Trust,
    ) -> Result<Target, Fault> {
        self.admit(require(audience != Audience::Personal, Reason::Personal))?;
        let target = self.place(place).await?;
        if target.reach != Reach::Everything && !self.is_published(audience, &target).await? {
            return Err(self.judge.refusal(Reason::Unpublished));
        }
        match (trust, &target.repo) {
            (Trust::PerItem, _) => {}
            (Trust::Is(level), repo) => self.admit(self.judge.level(level, repo.as_ref()).await)?,
            (Trust::OfRun(_), _) if self.judge.policy.ignores_authors() => {}
            (_, None) => return Err(missing("repo")),
            (Trust::OfPull, Some(repo)) => self.numbered(repo, Kind::Pull, "pullNumber").await?,
            (Trust::OfIssue, Some(repo)) => {
                self.numbered(repo, Kind::Issue, "issue_number").await?
            }
            (Trust::OfRevision, Some(repo)) => self.revisions(repo).await?,
            (Trust::OfRun(ids), Some(repo)) => self.outputs(repo, ids).await?,
        }
        Ok(target)
    }

    /// For a tool or a route that has no rule, whose reply could be private and by anyone.
    pub async fn unruled(&self, place: Place) -> Result<Target, Fault> {
        self.admit(require(
            self.judge.policy.ignores_authors(),
            Reason::Unruled,
        ))?;
        let target = self.place(place).await?;
        self.admit(require(target.reach == Reach::Everything, Reason::Unruled))?;
        Ok(target)
    }

    fn admit<T>(&self, verdict: Result<T, Reason>) -> Result<T, Fault> {
        verdict.map_err(|reason| self.judge.refusal(reason))
    }

    /// For a verdict on one item, which the log can then name.
    async fn admit_item(&self, verdict: Verdict, item: &Item, repo: &Repo) -> Result<(), Fault> {
        if let Err(reason) = verdict {
            self.recorder
                .item(self.judge, item, Some(repo), reason)
                .await;
        }
        self.admit(verdict)
    }

    pub async fn place(&self, place: Place) -> Result<Target, Fault> {
        let (policy, arguments) = (&self.judge.policy, self.arguments);
        let place = match (place, arguments.text("level")?.as_deref()) {
            (Place::AtLevel, Some("repository")) => Place::InRepo,
            (Place::AtLevel, Some("organization")) => Place::InOrg,
            (Place::AtLevel, Some("enterprise")) => Place::Anywhere,
            (Place::AtLevel, _) => {
                return Err(refuse(
                    "`level` must be `repository`, `organization` or `enterprise`",
                ));
            }
            (place, _) => place,
        };
        let repo = match place {
            Place::InRepo => Some(arguments.repo(None)?.ok_or_else(|| missing("repo"))?),
            Place::InForum => arguments.repo(Some(".github"))?,
            Place::InRepoOrOwner => arguments.repo(None)?,
            _ => None,
        };
        let (reach, otherwise) = match (repo, place) {
            (Some(repo), _) => return self.admit(self.judge.named_repo(&repo).await),
            (None, Place::InSearch) => return self.search().await,
            (None, Place::Anywhere) => (policy.reach_anywhere(), Reason::Placeless),
            (None, Place::InOrg) => (
                policy.reach_in_all_of(&arguments.login("org")?),
                Reason::OwnerScope,
            ),
            (None, _) => (
                policy.reach_in_all_of(&arguments.login("owner")?),
                Reason::OwnerScope,
            ),
        };
        self.admit(require(reach != Reach::Nothing, otherwise))?;
        let owner = arguments.text("owner")?;
        Ok(Target {
            owner,
            ..Target::new(None, reach)
        })
    }

    async fn search(&self) -> Result<Target, Fault> {
        let policy = &self.judge.policy;
        for qualifier in self.arguments.qualifiers()? {
            self.admit(match qualifier {
                Qualifier::Repo(repo) => self.judge.named_repo(&repo).await.map(drop),
                Qualifier::Owner(owner) => require(
                    policy.reach_in_some_of(&owner) != Reach::Nothing,
                    Reason::Scope,
                ),
            })?;
        }
        let reach = policy.reach_anywhere();
        Ok(Target::new(None, reach))
    }

    /// Whether everyone can see the data, given that its place is public.
    async fn is_published(&self, audience: Audience, target: &Target) -> Result<bool, Fault> {
        let (lookups, arguments) = (&self.judge.lookups, self.arguments);
        Ok(match audience {
            Audience::AsPlace => true,
            Audience::AsRepo => target.repo.is_some(),
            Audience::AsProject => {
                let number = arguments.number("project_number")?;
                let number = number.ok_or_else(|| missing("project_number"))?;
                lookups
                    .is_public_project(&arguments.login("owner")?, number)
                    .await
                    == Some(true)
            }
            Audience::AsProjectOf(name) => {
                let id = arguments.text(name)?.ok_or_else(|| missing(name))?;
                lookups.is_of_public_project(&id).await == Some(true)
            }
            Audience::AsRelease => {
                let repo = target.repo.as_ref().ok_or_else(|| missing("repo"))?;
                let is_published = match arguments.number("asset_id")? {
                    Some(asset) => lookups.is_published_asset(repo, asset).await,
                    None => {
                        let release = arguments.number("release_id")?;
                        let release = release.ok_or_else(|| missing("release_id"))?;
                        lookups.is_published_release(repo, release).await
                    }
                };
                is_published == Some(true)
            }
            Audience::Private | Audience::Personal => false,
        })
    }

    /// For the issue or pull request whose number is in the argument `name`.
    async fn numbered(&self, repo: &Repo, kind: Kind, name: &str) -> Result<(), Fault> {
        let number = Some(self.arguments.number(name)?.ok_or_else(|| missing(name))?);
        let judging = || self.judge.numbered(repo, kind, number);
        let verdict = self.judge.lookups.together(judging).await;
        self.admit_item(verdict, &Item::unstated(kind, number), repo)
            .await
    }

    async fn revisions(&self, repo: &Repo) -> Result<(), Fault> {
        for name in ["sha", "ref", "tree_sha"] {
            if let Some(revision) = self.arguments.text(name)? {
                self.admit(self.judge.revision(repo, &revision).await)?;
            }
        }
        Ok(())
    }

    /// Which id counts depends on the server and on other arguments, so each that is given must pass.
    async fn outputs(&self, repo: &Repo, ids: &[(&str, Output)]) -> Result<(), Fault> {
        let mut is_any = false;
        for (name, output) in ids {
            let Some(id) = self.arguments.number(name)? else {
                continue;
            };
            is_any = true;
            let (run_id, verdict) = self.judge.output(repo, *output, id).await;
            let run = Item {
                run_id,
                ..Item::unstated(Kind::Run, None)
            };
            self.admit_item(verdict, &run, repo).await?;
        }
        let names = Vec::from_iter(ids.iter().map(|(name, _)| *name));
        is_any
            .then_some(())
            .ok_or_else(|| missing(&names.join("` or `")))
    }
}
