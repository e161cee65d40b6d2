//! The repository that the workflow runs in. If it is public, so is all that the agent writes.

use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep, timeout};

use super::lookups::Repository;
use crate::environment::variable;
use crate::github::{Api, Repo};
use crate::net::retry::Backoff;

/// The pauses between the tries of one attempt, and the time for all of them.
const PAUSES: [Duration; 2] = [Duration::from_millis(100), Duration::from_millis(400)];
const TIME_ALLOWED: Duration = Duration::from_secs(10);
/// The first call after a failed attempt tries again at once, and later ones after these waits.
const WAITS: Backoff = Backoff {
    first: Duration::from_secs(1),
    longest: Duration::from_secs(60),
};

pub struct Workflow {
    asked: Option<(Api, Repo)>,
    narrows: bool,
    found: OnceLock<Repository>,
    retry: Mutex<Retry>,
}

#[derive(Default)]
struct Retry {
    not_before: Option<Instant>,
    failures: u32,
}

impl Workflow {
    /// `narrows` is whether policies are narrowed to public data in a public repository.
    pub fn new(api: Option<Api>, narrows: bool) -> Self {
        let repo = variable("GITHUB_REPOSITORY").and_then(|name| Repo::parse(&name));
        Self {
            asked: api.zip(repo),
            narrows,
            found: OnceLock::new(),
            retry: Mutex::default(),
        }
    }

    pub fn known(&self) -> Option<&Repository> {
        self.found.get()
    }

    pub async fn narrows_policies(&self) -> bool {
        self.narrows && self.is_public().await
    }

    /// Gateway specification §4.1.3.8: while GitHub cannot say, the config holds as written.
    pub async fn is_public(&self) -> bool {
        if let (Some((api, repo)), None) = (&self.asked, self.known()) {
            self.find_out(api, repo).await;
        }
        self.known()
            .is_some_and(|found| found.is_private == Some(false))
    }

    async fn find_out(&self, api: &Api, repo: &Repo) {
        let mut retry = self.retry.lock().await;
        if self.known().is_some() || retry.not_before > Some(Instant::now()) {
            return;
        }
        let attempt = timeout(TIME_ALLOWED, attempt(api, repo)).await;
        match attempt.context("GitHub did not answer in time").flatten() {
            Ok(found) => {
                if found.is_private == Some(false) {
                    let narrowed = match self.narrows {
                        true => ", and agents read only public repositories",
                        false => "",
                    };
                    log::info!(
                        "{repo} is public: a sink declared private counts as public{narrowed}"
                    );
                }
                self.found.get_or_init(|| found);
            }
            Err(error) => {
                if retry.not_before.is_none() {
                    log::warn!(
                        "cannot tell whether {repo} is public, so guard policies hold as written until GitHub answers: {error:#}"
                    );
                }
                let wait = retry.failures.checked_sub(1).map(|it| WAITS.after(it));
                retry.not_before = Some(Instant::now() + wait.unwrap_or_default());
                retry.failures += 1;
            }
        }
    }
}

async fn attempt(api: &Api, repo: &Repo) -> Result<Repository> {
    let (path, mut pauses) = (format!("repos/{repo}"), PAUSES.into_iter());
    loop {
        let error = match api.get(&path).await {
            Ok(found) => return Repository::read(repo, &found).context("GitHub did not say"),
            Err(error) => error,
        };
        let may_pass = Api::status_in(&error).is_none_or(|status| status.is_server_error());
        match pauses.next() {
            Some(pause) if may_pass && api.resets_at().is_none() => sleep(pause).await,
            _ => return Err(error),
        }
    }
}
