//! Guard policies, as `guard-policies` and `agentPolicies` state them.

use std::collections::HashMap;

use serde::Deserialize;

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct GuardPolicies {
    pub allow_only: Option<AllowOnly>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct AllowOnly {
    pub tool_call_limits: HashMap<String, u64>,
}

/// The settings under `gateway` that concern guards.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct GuardSettings {}
