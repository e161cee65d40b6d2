//! How long a call may take, and what its client is told when that has passed.

use crate::audit::Subject;
use crate::rpc::{Fault, Outcome};
use crate::server::backend::Backend;
use crate::upstream::{Call, Deadline, Expired};

pub(super) struct TimeLimit<'call> {
    /// `None` for a subscription.
    deadline: Option<Deadline>,
    backend: &'call Backend,
    method: &'call str,
}

impl<'call> TimeLimit<'call> {
    /// Gives `call` its deadline, which counts from when the gateway received it.
    pub fn set(backend: &'call Backend, call: &mut Call, subject: Subject<'call>) -> Self {
        let config = &backend.config;
        let allowance = match subject.method {
            // The first of a client's requests waits for the server to start.
            "initialize" | "server/discover" => {
                config.tool_timeout.max(backend.upstream.startup_timeout())
            }
            _ => config.tool_timeout,
        };
        let deadline = || Deadline::new(call.began, allowance, config.longest_call());
        call.deadline = (!call.request.is_listen()).then(deadline);
        Self {
            deadline: call.deadline.clone(),
            backend,
            method: subject.method,
        }
    }

    pub async fn within<T>(&self, work: impl Future<Output = T> + Unpin) -> Result<T, Expired> {
        match &self.deadline {
            Some(deadline) => deadline.within(work).await,
            None => Ok(work.await),
        }
    }

    pub async fn enforce(&self, work: impl Future<Output = Outcome> + Unpin) -> Outcome {
        let outcome = self.within(work).await;
        outcome.unwrap_or_else(|had| Err(self.explain(had)))
    }

    /// Logs it too.
    fn explain(&self, Expired(had): Expired) -> Fault {
        let Backend {
            name,
            config,
            upstream,
            ..
        } = self.backend;
        let (limit, setting) = match had {
            _ if had == config.tool_timeout => (had, "toolTimeout"),
            _ if had == config.longest_call() => (had, "maxToolTimeout"),
            _ if had == upstream.startup_timeout() => (had, "startupTimeout"),
            // Since its last progress.
            _ => (config.tool_timeout, "toolTimeout"),
        };
        let fault = Fault::timed_out(self.method, limit, setting);
        log::warn!("server `{name}`: {fault}");
        fault
    }
}
