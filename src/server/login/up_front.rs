//! `--login`: logging in before any client comes, for clients that list tools only once.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};

use crate::credentials::device::Status;
use crate::server::{Gateway, Progress};

impl Gateway {
    /// Logs each server's first key in, one server at a time.
    pub async fn log_in(self: &Arc<Self>, report: impl Fn(Progress)) -> Result<()> {
        for (name, backend) in &self.backends {
            let Some(gate) = &backend.login else {
                continue;
            };
            let identity = &self.keys.first_caller_of(name).identity;
            let login = gate.followed(self, &backend.upstream.shared(identity), identity);
            let mut status = login.begin(Duration::MAX).await;
            if let Status::Waiting(prompt) = &status {
                report(Progress::Code {
                    server: name.clone(),
                    url: prompt.url.to_string(),
                    code: prompt.code.clone(),
                });
                status = login.verify(Duration::MAX).await;
            }
            match status {
                Status::LoggedIn(user) => report(Progress::LoggedIn {
                    server: name.clone(),
                    user,
                }),
                Status::Failed(reason) => bail!("server `{name}`: the login failed: {reason}"),
                _ => bail!("server `{name}`: the login did not finish"),
            }
        }
        Ok(())
    }
}
