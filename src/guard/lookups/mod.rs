//! What a reply does not say, asked of GitHub's API or of the guarded server. `None` is "unknown".
//!
//! [`Lookups::together`] asks a whole page's questions in one [`batch`]. Whatever that leaves open
//! is asked [`singly`].

mod batch;
mod cache;
mod question;
mod singly;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, SystemTime};

use futures_util::future::BoxFuture;
use indexmap::IndexSet;
use parking_lot::Mutex;
use tokio::time::{Instant, timeout_at};

pub use self::cache::Cache;
use self::cache::{Asker, Unasked};
use self::question::{Answer, Handle, Question};
pub use self::question::{Repository, level_of_association};
use super::item::{Author, Item, Kind, Nature, Reaction};
use crate::config::Integrity;
use crate::github::{Api, Repo};
use crate::upstream::Link;

/// Questions that one call may ask singly. A page holds 100 items, and each may need two.
const MAX_SINGLE_QUESTIONS: usize = 256;
/// An answer can raise a question: whose repository, which author, what role, and who reacted.
const MAX_ROUNDS: usize = 4;
/// For the look-ups before a call, and again for those about its reply.
const TIME_ALLOWED: Duration = Duration::from_secs(20);

/// Whom the look-ups of a call can ask.
pub struct Informants<'call> {
    pub api: Option<&'call Api>,
    /// The guarded server, whose `tools` list does not bind them: the agent sees no answer.
    pub server: Option<&'call Arc<Link>>,
    /// What the API said of the workflow's repository.
    pub workflow: Option<&'call Repository>,
}

/// The look-ups of one call.
pub struct Lookups<'call> {
    cache: &'call Cache,
    asker: Asker,
    informants: Informants<'call>,
    /// During a rehearsal, questions are noted here instead of being asked.
    noted: Mutex<Option<IndexSet<Question>>>,
    asked_singly: AtomicUsize,
    deadline: Mutex<Instant>,
    any_failed: AtomicBool,
}

impl<'call> Lookups<'call> {
    pub fn new(cache: &'call Cache, asker: Asker, informants: Informants<'call>) -> Self {
        Self {
            cache,
            asker,
            informants,
            noted: Mutex::default(),
            asked_singly: AtomicUsize::new(0),
            deadline: (Instant::now() + TIME_ALLOWED).into(),
            any_failed: AtomicBool::new(false),
        }
    }

    /// The time that GitHub took over the call is not the look-ups' to lose.
    pub fn restart_clock(&self) {
        *self.deadline.lock() = Instant::now() + TIME_ALLOWED;
    }

    /// When the last rate limit that is in force ends.
    fn resets_at(&self) -> Option<SystemTime> {
        let of_api = self.informants.api.and_then(Api::resets_at);
        of_api.max(self.cache.server_resets_at(&self.asker))
    }

    /// A sentence for the agent, with a space before it, if something could not be found out.
    pub fn doubt(&self) -> Option<String> {
        self.any_failed.load(Ordering::Relaxed).then_some(())?;
        Some(match self.resets_at() {
            Some(at) => format!(
                " GitHub's rate limit stops the guard's look-ups until {}, and what it cannot look up counts against an item.",
                humantime::format_rfc3339_seconds(at)
            ),
            None => " A look-up failed, which counts against an item.".into(),
        })
    }

    /// Rehearses `judging` to learn its questions, asks them all at once, and then runs it in
    /// earnest. What is unknown counts against an item, so a rehearsal meets every question that
    /// could acquit it.
    pub async fn together<Judging: Future>(
        &self,
        judging: impl Fn() -> Judging,
    ) -> Judging::Output {
        let mut tried = IndexSet::new();
        for _ in 0..MAX_ROUNDS {
            *self.noted.lock() = Some(IndexSet::new());
            let verdicts = judging().await;
            let mut open = self.noted.lock().take().unwrap_or_default();
            if open.is_empty() {
                return verdicts;
            }
            open.retain(|question| tried.insert(question.clone()));
            let deadline = *self.deadline.lock();
            if timeout_at(deadline, self.ask_in_batches(&open)).await != Ok(true) {
                break;
            }
        }
        judging().await
    }

    pub async fn is_private(&self, repo: &Repo) -> Option<bool> {
        self.repository(repo).await?.is_private
    }

    /// What a repository that may have been renamed or transferred is called now.
    pub async fn present_name(&self, repo: &Repo) -> Option<Repo> {
        match self.informants.api {
            Some(_) => self.repository(repo).await?.name,
            // Only the API can tell.
            None => Some(repo.clone()),
        }
    }

    pub async fn name_of_repo(&self, id: u64) -> Option<Repo> {
        self.ask(Question::RepositoryWithId(id))
            .await?
            .repository()?
            .name
    }

    /// Whether those who read the workflow's logs and comments may learn the repository's name.
    pub async fn may_name(&self, repo: &Repo) -> bool {
        self.informants
            .workflow
            .is_some_and(|own| own.is_called(repo))
            || self.is_private(repo).await == Some(false)
    }

    async fn repository(&self, repo: &Repo) -> Option<Repository> {
        if let Some(workflow) = self
            .informants
            .workflow
            .filter(|known| known.is_called(repo))
        {
            return Some(workflow.clone());
        }
        self.ask(Question::Repository(repo.clone()))
            .await?
            .repository()
    }

    /// What the author's role in the repository is worth.
    pub async fn role(&self, repo: &Repo, author: &Author) -> Option<Integrity> {
        self.informants.api?;
        (author.nature != Nature::Bot && author.is_well_formed()).then_some(())?;
        self.ask(Question::Role(repo.clone(), author.login.clone()))
            .await?
            .level()
    }

    pub async fn is_person(&self, author: &Author) -> Option<bool> {
        author.is_well_formed().then_some(())?;
        self.ask(Question::IsPerson(author.login.clone()))
            .await?
            .flag()
    }

    /// What the association of `item`'s author is worth. One item answers for all of theirs.
    pub async fn association(&self, repo: &Repo, item: &Item) -> Option<Integrity> {
        let question = Question::Association(repo.clone(), item.author.as_ref()?.to_string());
        let handle = match Handle::of(repo, item)? {
            // Only as an issue does the server give a pull request with its author's association.
            Handle::Numbered(repo, Kind::Pull, number) => {
                Handle::Numbered(repo, Kind::Issue, number)
            }
            handle => handle,
        };
        if let Ok(known) = self.cache.peek(&self.asker, &question) {
            return known?.level();
        }
        let from_details = async {
            let details = self.ask(Question::Details(handle)).await;
            let association = details.and_then(|details| details.item()?.association);
            Ok(Some(Answer::Level(level_of_association(
                &association.ok_or(Unasked)?,
            ))))
        };
        let found = self.cache.get(&self.asker, &question, from_details).await;
        found.ok()??.level()
    }

    /// `item` with all that GitHub states about it.
    pub async fn details(&self, repo: &Repo, item: &Item) -> Option<Item> {
        self.ask(Question::Details(Handle::of(repo, item)?))
            .await?
            .item()
    }

    /// The same, if that has been asked.
    pub fn known_details(&self, repo: &Repo, item: &Item) -> Option<Item> {
        let question = Question::Details(Handle::of(repo, item)?);
        self.cache.peek(&self.asker, &question).ok()??.item()
    }

    /// Those on an issue or a pull request that came after its last change.
    pub async fn reactions(&self, repo: &Repo, item: &Item) -> Option<Arc<[Reaction]>> {
        self.ask(Question::Reactions(repo.clone(), item.number?))
            .await?
            .reactions()
    }

    /// Whether the default branch holds the commit.
    pub async fn is_merged(&self, repo: &Repo, sha: &str) -> Option<bool> {
        self.ask(Question::IsMerged(repo.clone(), sha.into()))
            .await?
            .flag()
    }

    /// GitHub cannot say which branch holds an older commit, so the guard remembers having shown it.
    pub fn note_shown(&self, repo: &Repo, sha: &str) {
        self.remember(
            Question::WasShown(repo.clone(), sha.into()),
            Answer::Flag(true),
        );
    }

    pub fn was_shown(&self, repo: &Repo, sha: &str) -> bool {
        let question = Question::WasShown(repo.clone(), sha.into());
        self.cache.peek(&self.asker, &question).is_ok()
    }

    pub async fn is_branch_head(&self, repo: &Repo, sha: &str) -> Option<bool> {
        self.ask(Question::IsBranchHead(repo.clone(), sha.into()))
            .await?
            .flag()
    }

    /// Whether a branch or a tag has this name.
    pub async fn is_ref(&self, repo: &Repo, name: &str) -> Option<bool> {
        self.ask(Question::IsRef(repo.clone(), name.into()))
            .await?
            .flag()
    }

    /// The pull requests that hold the commit.
    pub async fn pulls_with(&self, repo: &Repo, sha: &str) -> Option<Arc<[Item]>> {
        self.ask(Question::PullsWith(repo.clone(), sha.into()))
            .await?
            .items()
    }

    pub async fn run(&self, repo: &Repo, id: u64, created_at: Option<&str>) -> Option<Item> {
        self.ask(Question::Run(repo.clone(), id, created_at.map(Into::into)))
            .await?
            .item()
    }

    pub async fn run_of_job(&self, repo: &Repo, job: u64) -> Option<u64> {
        self.ask(Question::RunOfJob(repo.clone(), job)).await?.id()
    }

    pub async fn run_of_artifact(&self, repo: &Repo, artifact: u64) -> Option<u64> {
        self.ask(Question::RunOfArtifact(repo.clone(), artifact))
            .await?
            .id()
    }

    pub async fn is_published_release(&self, repo: &Repo, id: u64) -> Option<bool> {
        self.ask(Question::IsPublishedRelease(repo.clone(), id))
            .await?
            .flag()
    }

    pub async fn is_published_asset(&self, repo: &Repo, id: u64) -> Option<bool> {
        self.ask(Question::IsPublishedAsset(repo.clone(), id))
            .await?
            .flag()
    }

    pub async fn is_public_project(&self, owner: &str, number: u64) -> Option<bool> {
        self.ask(Question::IsPublicProject(owner.into(), number))
            .await?
            .flag()
    }

    pub async fn is_of_public_project(&self, node_id: &str) -> Option<bool> {
        self.ask(Question::IsOfPublicProject(node_id.into()))
            .await?
            .flag()
    }

    async fn ask(&self, question: Question) -> Option<Answer> {
        if let Some(noted) = &mut *self.noted.lock()
            && self.cache.peek(&self.asker, &question).is_err()
        {
            noted.insert(question);
            return None;
        }
        let deadline = *self.deadline.lock();
        let bounded = async {
            if self.asked_singly.fetch_add(1, Ordering::Relaxed) >= MAX_SINGLE_QUESTIONS
                || deadline <= Instant::now()
            {
                return Err(Unasked);
            }
            let asking: BoxFuture<'_, _> = Box::pin(self.ask_singly(&question));
            timeout_at(deadline, asking).await.map_err(|_| Unasked)
        };
        let answer = self.cache.get(&self.asker, &question, bounded).await;
        let answer = answer.ok().flatten();
        self.any_failed
            .fetch_or(answer.is_none(), Ordering::Relaxed);
        answer
    }

    fn remember(&self, question: Question, answer: Answer) {
        if let Answer::Repository(Repository {
            name: Some(name), ..
        }) = &answer
        {
            // The next question is about its present name.
            let present = Question::Repository(name.clone());
            self.cache.put(&self.asker, present, Some(answer.clone()));
        }
        self.cache.put(&self.asker, question, Some(answer));
    }
}
