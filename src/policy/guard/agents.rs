//! What the guards remember of each caller, across its sessions and routes.

use std::collections::HashMap;

use parking_lot::Mutex;

use crate::config::Secrecy;
use crate::rpc::Fault;
use crate::upstream::Identity;

/// Forgetting an agent would clear its secrecy, so past this a new one is refused instead.
const MAX_AGENTS: usize = 10_000;

/// The agents that have used a guarded server.
#[derive(Default)]
pub struct Agents(Mutex<HashMap<Identity, Agent>>);

#[derive(Default)]
struct Agent {
    secrecy: Secrecy,
    /// By server and tool, for the tools that have a limit.
    calls: HashMap<(String, String), u64>,
}

impl Agents {
    /// `None` until the agent has used a guarded server.
    pub fn secrecy(&self, who: &Identity) -> Option<Secrecy> {
        Some(self.0.lock().get(who)?.secrecy.clone())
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
        if agents.len() >= MAX_AGENTS && !agents.contains_key(who) {
            return Err(Fault::denied(format!(
                "the guards already track {MAX_AGENTS} agents; restart the gateway to admit more"
            )));
        }
        Ok(edit(agents.entry(who.clone()).or_default()))
    }
}
