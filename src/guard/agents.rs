//! What the guards remember of each caller, across its sessions and routes.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::config::Secrecy;
use crate::rpc::Fault;
use crate::upstream::Identity;

/// Forgetting an agent clears its secrecy, so past this a new one is refused instead.
const MAX_AGENTS: usize = 100_000;
/// Longer than any job runs. Only an agent unseen for this long gives up its place.
const FORGOTTEN_AFTER: Duration = Duration::from_secs(7 * 24 * 3600);

/// The agents that have used a guarded server.
#[derive(Default)]
pub struct Agents(Mutex<HashMap<Identity, Agent>>);

#[derive(Default)]
struct Agent {
    secrecy: Secrecy,
    last_seen: Option<Instant>,
    /// By server and tool, for the tools that have a limit.
    calls: HashMap<(String, String), u64>,
}

impl Agents {
    /// `None` until the agent has used a guarded server.
    pub fn secrecy(&self, who: &Identity) -> Option<Secrecy> {
        let mut agents = self.0.lock();
        let agent = agents.get_mut(who)?;
        agent.last_seen = Some(Instant::now());
        Some(agent.secrecy.clone())
    }

    /// Notes that the agent may hold data with these tags from now on.
    pub fn mark(&self, who: &Identity, secrecy: Secrecy) -> Result<(), Fault> {
        self.edit(who, |agent| agent.secrecy.extend(secrecy))
    }

    pub fn count(&self, who: &Identity, server: &str, tool: &str, limit: u64) -> Result<(), Fault> {
        let made = self.edit(who, |agent| {
            let made = agent.calls.entry((server.into(), tool.into())).or_default();
            *made = made.saturating_add(1);
            *made
        })?;
        if made > limit {
            return Err(Fault::denied(format!(
                "`{tool}` has reached its limit of {limit} calls in `tool-call-limits`"
            )));
        }
        Ok(())
    }

    fn edit<T>(&self, who: &Identity, edit: impl FnOnce(&mut Agent) -> T) -> Result<T, Fault> {
        let mut agents = self.0.lock();
        let now = Instant::now();
        let has_no_room = |all: &HashMap<_, _>| all.len() >= MAX_AGENTS && !all.contains_key(who);
        if has_no_room(&agents) {
            agents.retain(|_, agent| agent.last_seen.is_some_and(|at| now - at < FORGOTTEN_AFTER));
        }
        if has_no_room(&agents) {
            return Err(Fault::denied(format!(
                "the guards already track {MAX_AGENTS} agents; restart the gateway to admit more"
            )));
        }
        let agent = agents.entry(who.clone()).or_default();
        agent.last_seen = Some(now);
        Ok(edit(agent))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn only_an_agent_that_is_long_gone_makes_room_for_another() {
        let agents = Agents::default();
        let admits = |name: &str| agents.mark(&name.into(), Secrecy::default()).is_ok();
        assert!((0..MAX_AGENTS).all(|number| admits(&number.to_string())));
        tokio::time::advance(FORGOTTEN_AFTER / 2).await;
        assert!(!admits("new") && admits("0"));
        tokio::time::advance(FORGOTTEN_AFTER / 2).await;
        assert!(admits("new"));
        assert!(agents.secrecy(&"0".into()).is_some() && agents.secrecy(&"1".into()).is_none());
    }
}
