//! A server's command line and environment. Values travel by environment, never in argv.

use std::io::Write;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use indexmap::IndexMap;
use tempfile::NamedTempFile;

use crate::config::{ImageConfig, Launch, Runtime, StdioConfig};
use crate::secret::Secret;
use crate::upstream::container::Container;

/// What any child needs to run at all. The runner finds a job's processes by the last one.
const ALWAYS_INHERITED: [&str; 16] = [
    "PATH",
    "HOME",
    "USER",
    "LOGNAME",
    "SHELL",
    "LANG",
    "LC_ALL",
    "TZ",
    "TMPDIR",
    "SSL_CERT_FILE",
    "SSL_CERT_DIR",
    "NODE_EXTRA_CA_CERTS",
    "HTTP_PROXY",
    "HTTPS_PROXY",
    "NO_PROXY",
    "RUNNER_TRACKING_ID",
];
/// What a container runtime's client needs to find its engine and its registries.
const RUNTIME_PREFIXES: [&str; 8] = [
    "DOCKER_",
    "CONTAINER_",
    "CONTAINERS_",
    "PODMAN_",
    "XDG_",
    "DBUS_",
    "REGISTRY_AUTH_",
    "SSH_AUTH_",
];
/// Asks servers for plain, unbuffered output.
const CONTAINER_DEFAULTS: [&str; 3] = ["NO_COLOR=1", "TERM=dumb", "PYTHONUNBUFFERED=1"];
/// The options of `run` that take no value, which is how the image is told from an option's value.
const SWITCHES: [&str; 16] = [
    "-i",
    "-t",
    "-it",
    "-ti",
    "-d",
    "-P",
    "-q",
    "--rm",
    "--init",
    "--interactive",
    "--tty",
    "--privileged",
    "--read-only",
    "--quiet",
    "--no-healthcheck",
    "--publish-all",
];

pub(super) struct Prepared {
    pub command: Command,
    pub container: Option<Container>,
    /// Must exist until the runtime has read it.
    pub env_file: Option<NamedTempFile>,
}

fn is_always_inherited(name: &str) -> bool {
    ALWAYS_INHERITED
        .iter()
        .any(|known| known.eq_ignore_ascii_case(name))
}

fn steers_runtime(name: &str) -> bool {
    is_always_inherited(name)
        || RUNTIME_PREFIXES
            .iter()
            .any(|prefix| name.starts_with(prefix))
}

fn clean_command(program: &str, inherits: fn(&str) -> bool) -> Command {
    let mut command = Command::new(program);
    let inherited = std::env::vars_os().filter(|(name, _)| name.to_str().is_some_and(inherits));
    command.env_clear().envs(inherited);
    command
}

/// The runtime's client, ready for a subcommand.
pub fn client_command(runtime: &Runtime) -> Command {
    let mut command = clean_command(&runtime.program, steers_runtime);
    command.args(&runtime.args);
    command
}

pub(super) fn prepare(config: &StdioConfig) -> Result<Prepared> {
    let env = &config.env;
    match &config.launch {
        Launch::Command { program, args } => {
            let mut command = clean_command(program, is_always_inherited);
            command
                .args(args)
                .envs(env.iter().map(|(name, value)| (name, value.expose())));
            Ok(Prepared {
                command,
                container: None,
                env_file: None,
            })
        }
        Launch::Image(image) => {
            let mut passed = env.clone();
            let mut args = image_options(image);
            args.extend(lift_variables(&image.run_args, env, &mut passed));
            args.push(image.image.clone());
            args.extend(image.entrypoint_args.iter().cloned());
            run_container(&image.runtime, &passed, &args)
        }
        Launch::ContainerRun { runtime, args } => {
            // Here `env` is the client's, and only what `-e` names reaches the container.
            let mut passed = IndexMap::new();
            let args = lift_variables(args, env, &mut passed);
            let mut prepared = run_container(runtime, &passed, &args)?;
            let for_client = env.iter().filter(|(name, _)| !passed.contains_key(*name));
            prepared
                .command
                .envs(for_client.map(|(name, value)| (name, value.expose())));
            Ok(prepared)
        }
    }
}

fn image_options(image: &ImageConfig) -> Vec<String> {
    let entrypoint = image
        .entrypoint
        .iter()
        .map(|entrypoint| ["--entrypoint", entrypoint]);
    let mounts = image.mounts.iter().map(|mount| ["-v", mount]);
    entrypoint
        .chain(mounts)
        .flatten()
        .map(String::from)
        .collect()
}

/// Takes each `-e NAME` and `-e NAME=value` out of `args` and into `passed`.
fn lift_variables(
    args: &[String],
    env: &IndexMap<String, Secret>,
    passed: &mut IndexMap<String, Secret>,
) -> Vec<String> {
    let mut kept = Vec::new();
    let mut args = args.iter();
    while let Some(arg) = args.next() {
        let variable = match arg.as_str() {
            "-e" | "--env" => args.next().map(String::as_str),
            other => other
                .strip_prefix("--env=")
                .or_else(|| other.strip_prefix("-e=")),
        };
        if let Some(variable) = variable {
            let (name, value) = match variable.split_once('=') {
                Some((name, value)) => (name, Some(Secret::new(value))),
                None => (
                    variable,
                    env.get(variable).cloned().or_else(|| inherit(variable)),
                ),
            };
            passed.extend(value.map(|value| (name.to_owned(), value)));
            continue;
        }
        kept.push(arg.clone());
        if !arg.starts_with('-') {
            break;
        }
        if !arg.contains('=') && !SWITCHES.contains(&arg.as_str()) {
            kept.extend(args.next().cloned());
        }
    }
    kept.extend(args.cloned());
    kept
}

fn inherit(name: &str) -> Option<Secret> {
    let value = std::env::var(name).ok()?;
    crate::secret::hide(&value);
    Some(Secret::new(value))
}

fn run_container(
    runtime: &Runtime,
    env: &IndexMap<String, Secret>,
    args: &[String],
) -> Result<Prepared> {
    let container = Container::new(runtime);
    let mut command = client_command(runtime);
    command
        .args(["run", "--rm", "-i"])
        .args(container.label_options());
    for default in CONTAINER_DEFAULTS {
        if default
            .split_once('=')
            .is_some_and(|(name, _)| !env.contains_key(name))
        {
            command.args(["-e", default]);
        }
    }
    // A `HOME` or `DOCKER_HOST` meant for the container would mislead the client, so it goes by file.
    let mut by_file = String::new();
    for (name, value) in env {
        let value = value.expose();
        if steers_runtime(name) || name.starts_with("LD_") || name.starts_with("DYLD_") {
            ensure!(
                !value.contains(['\n', '\r']),
                "`env.{name}` cannot hold a line break"
            );
            by_file += &format!("{name}={value}\n");
        } else {
            command.args(["-e", name]).env(name, value);
        }
    }
    let mut env_file = None;
    if !by_file.is_empty() {
        let file = env_file.insert(NamedTempFile::with_prefix("mcp-gateway-env-")?);
        file.write_all(by_file.as_bytes())
            .context("cannot write the container's variables")?;
        command.arg("--env-file").arg(file.path());
    }
    command.args(args);
    Ok(Prepared {
        command,
        container: Some(container),
        env_file,
    })
}
