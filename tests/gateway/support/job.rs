//! A job as the runner sets it up, whose steps run the real binary.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::{Child, Command};

use super::{Client, Era, Exit, TokenEndpoint, soon};

/// Dropping it stops the gateways that its steps left.
pub struct Job {
    home: Arc<TempDir>,
    env: HashMap<String, OsString>,
}

/// A step that is still running.
pub struct Step(pub Child);

impl Job {
    pub fn new() -> Self {
        let home = TempDir::new().unwrap();
        let env = [
            ("GITHUB_ACTIONS", "true".into()),
            ("GITHUB_OUTPUT", home.path().join("output").into()),
            ("GITHUB_ENV", home.path().join("env").into()),
            ("RUNNER_TEMP", home.path().join("temp").into()),
            ("HOME", home.path().into()),
            ("PATH", std::env::var_os("PATH").unwrap_or_default()),
        ];
        Self {
            env: env.map(|(name, value)| (name.to_owned(), value)).into(),
            home: home.into(),
        }
    }

    /// A plain shell, with none of the runner's variables.
    pub fn outside_actions() -> Self {
        let mut job = Self::new();
        job.env
            .retain(|name, _| matches!(name.as_str(), "HOME" | "PATH"));
        job
    }

    pub fn with_id_token(endpoint: &TokenEndpoint) -> Self {
        endpoint
            .variables()
            .into_iter()
            .fold(Self::new(), |job, (name, value)| job.env(name, value))
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.env.insert(name.into(), value.as_ref().into());
        self
    }

    /// A path in the steps' working directory.
    pub fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    /// Writes a file in the steps' working directory.
    pub fn write(&self, name: &str, content: impl ToString) {
        std::fs::write(self.path(name), content.to_string()).unwrap();
    }

    pub fn state_dir(&self, name: &str) -> PathBuf {
        self.path("temp/mcp-gateway").join(name)
    }

    pub fn state(&self, name: &str) -> Value {
        read_json(self.state_dir(name).join("state.json"))
    }

    fn command(&self, args: &[&str]) -> std::process::Command {
        self.program(super::binary(), args)
    }

    /// Any program, set up as a step is.
    pub fn program(&self, program: impl AsRef<OsStr>, args: &[&str]) -> std::process::Command {
        let mut command = std::process::Command::new(program);
        command
            .args(args)
            .current_dir(self.home.path())
            .env_clear()
            .envs(&self.env);
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub fn spawn(&self, args: &[&str]) -> Step {
        Step(
            Command::from(self.command(args))
                .kill_on_drop(true)
                .spawn()
                .unwrap(),
        )
    }

    pub async fn run(&self, args: &[&str]) -> Exit {
        self.spawn(args).finish().await
    }

    /// Runs a step with `input` on its stdin.
    pub async fn pipe(&self, input: &str, args: &[&str]) -> Exit {
        let mut command = Command::from(self.command(args));
        let mut step = command
            .stdin(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .unwrap();
        step.stdin
            .take()
            .unwrap()
            .write_all(input.as_bytes())
            .await
            .unwrap();
        Step(step).finish().await
    }

    /// Runs `start` with these `mcpServers`.
    pub fn spawn_start(&self, servers: Value, flags: &[&str]) -> Step {
        std::fs::write(
            self.path("config.json"),
            json!({"mcpServers": servers}).to_string(),
        )
        .unwrap();
        self.spawn(&[&["start", "--config", "config.json"], flags].concat())
    }

    pub async fn start(&self, servers: Value, flags: &[&str]) -> Exit {
        let exit = self.spawn_start(servers, flags).finish().await;
        assert_eq!(exit.code, Some(0), "{exit:#?}");
        exit
    }

    /// Runs `start` on a whole config, with `--allow-command`.
    pub async fn start_with(&self, config: impl ToString) -> Exit {
        self.write("config.txt", config);
        let exit = self
            .run(&["start", "--config=config.txt", "--allow-command"])
            .await;
        assert_eq!(exit.code, Some(0), "{exit:#?}");
        exit
    }

    /// The stderr of a `start` that must fail.
    pub async fn fail_to_start(&self, servers: Value, flags: &[&str]) -> String {
        let exit = self.spawn_start(servers, flags).finish().await;
        assert_eq!(exit.code, Some(1), "{exit:#?}");
        exit.stderr
    }

    pub async fn stop(&self, flags: &[&str]) -> String {
        let exit = self.run(&[&["stop"], flags].concat()).await;
        assert_eq!(exit.code, Some(0), "{exit:#?}");
        exit.stdout
    }

    /// The last value of each output.
    pub fn outputs(&self) -> HashMap<String, String> {
        read_runner_file(&self.path("output"))
    }

    pub fn exported(&self) -> HashMap<String, String> {
        read_runner_file(&self.path("env"))
    }

    /// The process of the gateway that started last.
    pub fn gateway_pid(&self) -> u64 {
        self.outputs()["gateway-pid"].parse().unwrap()
    }

    /// A later step's client, which knows only the `config-file` output.
    pub async fn client(&self, server: &str) -> Client {
        let entry = &read_json(&self.outputs()["config-file"])["mcpServers"][server];
        let key = entry["headers"]["Authorization"].as_str();
        Client::new(entry["url"].as_str().unwrap(), key, Era::Handshake)
            .connect()
            .await
    }

    /// Everything in the `log-dir` output.
    pub fn logs(&self) -> String {
        let files = std::fs::read_dir(&self.outputs()["log-dir"]).unwrap();
        files
            .map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap())
            .collect()
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        for root in ["temp/mcp-gateway", ".local/state/mcp-gateway"] {
            for gateway in self.path(root).read_dir().into_iter().flatten().flatten() {
                let mut stop = self.command(&["stop", "--name"]);
                stop.arg(gateway.file_name());
                let stopping = stop.spawn().map(|step| Stopping {
                    step,
                    _home: self.home.clone(),
                });
                STOPPING.with_borrow_mut(|all| all.extend(stopping));
            }
        }
    }
}

thread_local! {
    /// Awaited only after the test. Waiting sooner would block its servers, to which the gateway says goodbye.
    static STOPPING: RefCell<Vec<Stopping>> = RefCell::default();
}

struct Stopping {
    step: std::process::Child,
    _home: Arc<TempDir>,
}

impl Drop for Stopping {
    fn drop(&mut self) {
        let _ = self.step.wait();
    }
}

impl Step {
    /// Reads its stdout up to the end of a line that holds `part`.
    pub async fn read_until(&mut self, part: &str) -> String {
        let (stdout, mut text) = (self.0.stdout.as_mut().unwrap(), String::new());
        while !(text.contains(part) && text.ends_with('\n')) {
            let byte = soon(part, stdout.read_u8()).await;
            text.push(
                byte.unwrap_or_else(|_| panic!("no {part:?} in {text}"))
                    .into(),
            );
        }
        text
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_raw(self.0.id().unwrap() as i32).unwrap(), signal).unwrap();
    }

    /// Like the runner, waits until nobody holds the step's streams.
    pub async fn finish(self) -> Exit {
        let output = soon("the step and its streams to end", self.0.wait_with_output())
            .await
            .unwrap();
        Exit {
            code: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }
}

fn read_json(path: impl AsRef<Path>) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

/// Lines of `NAME=VALUE`, or `NAME<<END`, the value's lines and `END`. The earlier marker decides.
fn read_runner_file(path: &Path) -> HashMap<String, String> {
    let text = std::fs::read_to_string(path).unwrap_or_default();
    let (mut lines, mut values) = (text.lines(), HashMap::new());
    while let Some(line) = lines.next() {
        match line
            .split_once("<<")
            .filter(|(name, _)| !name.contains('='))
        {
            Some((name, end)) => {
                let value: Vec<_> = lines.by_ref().take_while(|line| *line != end).collect();
                values.insert(name.into(), value.join("\n"))
            }
            None => {
                let (name, value) = line.split_once('=').unwrap();
                values.insert(name.into(), value.into())
            }
        };
    }
    values
}
