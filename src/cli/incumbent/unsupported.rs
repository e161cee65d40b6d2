//! What the incumbent has and this gateway lacks. Each is refused by name: to ignore a policy is
//! to leave a silent hole.

use anyhow::{Result, ensure};
use clap::error::{ContextKind, ContextValue, ErrorKind};

use crate::action::workflow::warn;
use crate::environment::variable;

struct Feature {
    /// Its flags and commands.
    arguments: &'static [&'static str],
    /// Without their `MCP_GATEWAY_`. A last `_` stands for any ending.
    variables: &'static [&'static str],
    instead: &'static str,
}

const FEATURES: [Feature; 7] = [
    Feature {
        arguments: &["completion"],
        variables: &[],
        instead: "the command is `completions`",
    },
    Feature {
        arguments: &[
            "--guards-mode",
            "--guard-policy-json",
            "--guards-sink-server-ids",
            "--allowonly-scope-public",
            "--allowonly-scope-owner",
            "--allowonly-scope-repo",
            "--allowonly-min-integrity",
        ],
        variables: &[
            "GUARDS_MODE",
            "GUARD_POLICY_JSON",
            "GUARDS_SINK_SERVER_IDS",
            "ALLOWONLY_",
        ],
        instead: "guards are set in the config, under each server's `guard-policies`",
    },
    Feature {
        arguments: &["--guard-wasm", "--wasm-cache-dir"],
        variables: &["WASM_GUARDS_DIR"],
        instead: "no WASM guard is run; `allow-only` and `write-sink` are built in",
    },
    Feature {
        arguments: &["--tls-ca"],
        variables: &["CA_CERT"],
        instead: "clients' certificates are not checked; callers send the gateway's key, or a token under `gateway.trust`",
    },
    Feature {
        arguments: &["--hmac-secret"],
        variables: &["HMAC_SECRET"],
        instead: "request signatures are not checked; callers send the gateway's key",
    },
    Feature {
        arguments: &["--url-domain-audit"],
        variables: &["URL_DOMAIN_AUDIT"],
        instead: "the domains of URLs in calls are not collected",
    },
    Feature {
        arguments: &[],
        variables: &["DELEGATION_"],
        instead: "access is not delegated to enclaves; `agentPolicies` gives fixed limits",
    },
];

/// Rewords clap's error when the argument that it does not know is one of the incumbent's.
pub fn explain(error: clap::Error) -> clap::Error {
    let unknown = match error.kind() {
        ErrorKind::UnknownArgument => error.get(ContextKind::InvalidArg),
        ErrorKind::InvalidSubcommand | ErrorKind::ArgumentConflict => {
            error.get(ContextKind::InvalidSubcommand)
        }
        _ => None,
    };
    let Some(ContextValue::String(unknown)) = unknown else {
        return error;
    };
    match FEATURES
        .iter()
        .find(|feature| feature.arguments.contains(&unknown.as_str()))
    {
        Some(feature) => clap::Error::raw(
            ErrorKind::UnknownArgument,
            format!("`{unknown}` is not supported: {}\n", feature.instead),
        ),
        None => error,
    }
}

/// `known` are those that the command does take.
pub fn refuse_variables(known: &[&str]) -> Result<()> {
    let refusals = refusals(known);
    ensure!(
        refusals.is_empty(),
        "{}\nhelp: the gateway refuses to start rather than ignore a policy; unset it to run without it",
        refusals.join("\n")
    );
    Ok(())
}

/// For `serve` and `start`. The job may have set one for `proxy`, so they do not refuse.
pub fn warn_of_variables() {
    for refusal in refusals(&[]) {
        warn(&format!(
            "{refusal}\nhelp: this gateway runs without it; if it is meant for another program, set it for that step alone"
        ));
    }
}

fn refusals(known: &[&str]) -> Vec<String> {
    let mut refusals: Vec<_> = std::env::vars_os()
        .filter_map(|(name, _)| refusal(name.to_str().filter(|name| !known.contains(name))?))
        .collect();
    refusals.sort();
    refusals
}

fn refusal(name: &str) -> Option<String> {
    let ending = name.strip_prefix("MCP_GATEWAY_")?;
    let matches =
        |known: &&str| ending == *known || known.ends_with('_') && ending.starts_with(known);
    let feature = FEATURES
        .iter()
        .find(|feature| feature.variables.iter().any(matches))?;
    let value = variable(name)?;
    let is_off = value == "0" || value.eq_ignore_ascii_case("false");
    (!is_off).then(|| format!("{name} is not supported: {}", feature.instead))
}
