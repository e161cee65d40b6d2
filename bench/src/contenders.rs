//! What is measured, and how each is started.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::client::{Address, KEY};
use crate::process::{Process, free_port};

#[derive(Clone, Copy, PartialEq)]
pub enum Upstream {
    Http,
    Stdio,
}

#[derive(Clone, PartialEq)]
pub enum Contender {
    Direct,
    Nginx,
    BareHyper,
    Ours { upstream: Upstream, audit: bool },
    RustProxy(PathBuf, Upstream),
    PythonProxy(PathBuf),
    Supergateway(PathBuf),
}

pub struct Running {
    pub process: Option<Process>,
    pub address: Address,
    _files: TempDir,
}

/// The echo server, and the binary under test.
pub struct Stage {
    pub binary: PathBuf,
    /// If set, the gateway and the plain proxies run under callgrind, which writes to this file.
    pub profile: Option<PathBuf>,
    own: PathBuf,
    echo_port: u16,
    _echo: Process,
}

fn on_path(name: &str) -> Vec<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let directories = std::env::split_paths(&path).chain(["/usr/sbin".into()]);
    directories
        .map(|directory| directory.join(name))
        .filter(|file| file.is_file())
        .collect()
}

pub fn required(name: &str) -> Result<PathBuf> {
    let found = on_path(name).into_iter().next();
    found.with_context(|| format!("the benchmark needs `{name}`: install it"))
}

impl Contender {
    pub const OURS_HTTP: Self = Self::Ours {
        upstream: Upstream::Http,
        audit: false,
    };
    pub const OURS_STDIO: Self = Self::Ours {
        upstream: Upstream::Stdio,
        audit: false,
    };

    pub fn ours() -> impl Iterator<Item = Self> {
        [Upstream::Http, Upstream::Stdio]
            .into_iter()
            .flat_map(|upstream| [false, true].map(|audit| Self::Ours { upstream, audit }))
    }

    pub fn installed() -> Vec<Self> {
        let mut all = vec![Self::Direct, Self::Nginx, Self::BareHyper];
        all.extend(Self::ours());
        // Two projects have this name. The Python one is a script.
        let is_script =
            |file: &PathBuf| std::fs::read(file).is_ok_and(|bytes| bytes.starts_with(b"#!"));
        let (scripts, binaries): (Vec<_>, Vec<_>) =
            on_path("mcp-proxy").into_iter().partition(is_script);
        if let Some(binary) = binaries.first() {
            all.extend(
                [Upstream::Http, Upstream::Stdio]
                    .map(|upstream| Self::RustProxy(binary.clone(), upstream)),
            );
        }
        all.extend(scripts.first().cloned().map(Self::PythonProxy));
        all.extend(
            on_path("supergateway")
                .first()
                .cloned()
                .map(Self::Supergateway),
        );
        all
    }

    pub fn name(&self) -> String {
        let over = |upstream: &Upstream| {
            if *upstream == Upstream::Http {
                "HTTP"
            } else {
                "stdio"
            }
        };
        match self {
            Self::Direct => "No proxy".into(),
            Self::Nginx => "nginx, one worker".into(),
            Self::BareHyper => "hyper alone".into(),
            Self::Ours {
                upstream,
                audit: false,
            } => format!("mcp-gateway, {}", over(upstream)),
            Self::Ours {
                upstream,
                audit: true,
            } => format!("mcp-gateway, {}, audit log", over(upstream)),
            Self::RustProxy(_, upstream) => format!("mcp-proxy (Rust), {}", over(upstream)),
            Self::PythonProxy(_) => "mcp-proxy (Python), stdio".into(),
            Self::Supergateway(_) => "supergateway, stdio".into(),
        }
    }
}

impl Stage {
    pub async fn new() -> Result<Self> {
        let binary = std::env::var_os("MCP_GATEWAY_BINARY")
            .context("run this through bench/run")?
            .into();
        let (own, echo_port) = (std::env::current_exe()?, free_port()?);
        let _echo = Process::start(
            Command::new(&own).args(["echo-http", &echo_port.to_string()]),
            echo_port,
        )
        .await?;
        Ok(Self {
            binary,
            profile: None,
            own,
            echo_port,
            _echo,
        })
    }

    fn command(&self, program: &Path) -> Result<Command> {
        let Some(profile) = &self.profile else {
            return Ok(Command::new(program));
        };
        let mut command = Command::new(required("valgrind")?);
        command
            .arg("--tool=callgrind")
            .arg(format!("--callgrind-out-file={}", profile.display()))
            .arg(program);
        Ok(command)
    }

    /// An entry of our `mcpServers`. The HTTP one refuses a request that has no OIDC token.
    pub fn server(&self, upstream: Upstream) -> Value {
        match upstream {
            Upstream::Http => {
                let url = format!("http://127.0.0.1:{}/oidc", self.echo_port);
                json!({"type": "http", "url": url, "auth": {"type": "github-oidc"}})
            }
            Upstream::Stdio => json!({"command": self.own, "args": ["echo-stdio"]}),
        }
    }

    /// `mcp-gateway VERB` with these servers, in a job that has `id-token: write`.
    pub fn gateway(&self, verb: &str, servers: Value, files: &TempDir) -> Result<Command> {
        let config = files.path().join("config.json");
        std::fs::write(
            &config,
            json!({"mcpServers": servers, "gateway": {"agentId": KEY}}).to_string(),
        )?;
        let mut command = self.command(&self.binary)?;
        command
            .env_clear()
            .env("MCP_GATEWAY_STATE_DIR", files.path().join("state"));
        command.env(
            "ACTIONS_ID_TOKEN_REQUEST_URL",
            format!("http://127.0.0.1:{}/token?v=1", self.echo_port),
        );
        command.env("ACTIONS_ID_TOKEN_REQUEST_TOKEN", "the-request-token");
        command
            .args([verb, "--allow-command", "--config"])
            .arg(config);
        Ok(command)
    }

    /// The first of `servers` must be named `echo`.
    pub async fn serve(&self, servers: Value, audit: bool) -> Result<Running> {
        let files = TempDir::new()?;
        let mut command = self.gateway("serve", servers, &files)?;
        if audit {
            command.arg("--log-dir").arg(files.path().join("logs"));
        }
        Self::launch(command, files).await
    }

    /// Runs `mcp-gateway serve` on a free port.
    pub async fn launch(mut command: Command, files: TempDir) -> Result<Running> {
        let port = free_port()?;
        command.args(["--port", &port.to_string()]);
        let process = Some(Process::start(&mut command, port).await?);
        Ok(Running {
            process,
            address: Address {
                port,
                path: "/mcp/echo",
                tool: "echo",
            },
            _files: files,
        })
    }

    pub async fn start(&self, contender: &Contender) -> Result<Running> {
        let (files, port) = (TempDir::new()?, free_port()?);
        let mut address = Address {
            port,
            path: "/mcp",
            tool: "echo",
        };
        let config = files.path().join("config");
        let (own, port_text) = (self.own.display(), port.to_string());
        let mut command;
        match contender {
            Contender::Direct => {
                address.port = self.echo_port;
                return Ok(Running {
                    process: None,
                    address,
                    _files: files,
                });
            }
            Contender::Ours { upstream, audit } => {
                return self
                    .serve(json!({"echo": self.server(*upstream)}), *audit)
                    .await;
            }
            Contender::Nginx => {
                command = self.nginx(&files, &format!("listen 127.0.0.1:{port};"))?
            }
            Contender::BareHyper => {
                command = self.command(&self.own)?;
                command.args(["bare-proxy", &port_text, &self.echo_port.to_string()]);
            }
            Contender::RustProxy(program, upstream) => {
                let backend = match upstream {
                    Upstream::Http => format!(
                        "transport = 'http'\nurl = 'http://127.0.0.1:{}/mcp'",
                        self.echo_port
                    ),
                    Upstream::Stdio => {
                        format!("transport = 'stdio'\ncommand = '{own}'\nargs = ['echo-stdio']")
                    }
                };
                let proxy = format!(
                    "[proxy]\nname = 'bench'\nlisten = {{ host = '127.0.0.1', port = {port} }}"
                );
                let quiet = "[observability]\nlog_level = 'error'";
                std::fs::write(
                    &config,
                    format!("{proxy}\n{quiet}\n[[backends]]\nname = 'echo'\n{backend}\n"),
                )?;
                (address.path, address.tool) = ("/", "echo/echo");
                command = Command::new(program);
                command.arg("--config").arg(config);
            }
            Contender::PythonProxy(program) => {
                command = Command::new(program);
                command.args([
                    "--host",
                    "127.0.0.1",
                    "--port",
                    &port_text,
                    "--log-level",
                    "ERROR",
                ]);
                command.arg(&self.own).arg("echo-stdio");
            }
            Contender::Supergateway(program) => {
                // It has no option to listen on loopback only.
                let shim = files.path().join("loopback.cjs");
                std::fs::write(&shim, LOOPBACK_ONLY)?;
                command = Command::new(program);
                command.env("NODE_OPTIONS", format!("--require {}", shim.display()));
                command.args([
                    "--stdio",
                    &format!("'{own}' echo-stdio"),
                    "--port",
                    &port_text,
                    "--stateful",
                ]);
                command.args(["--outputTransport", "streamableHttp", "--logLevel", "none"]);
            }
        }
        Ok(Running {
            process: Some(Process::start(&mut command, port).await?),
            address,
            _files: files,
        })
    }

    /// In front of the echo server, with `listening` in its `server` block. It is as fast as nginx
    /// goes: kept-alive connections on both sides, no log, and nothing on disk.
    pub fn nginx(&self, files: &TempDir, listening: &str) -> Result<Command> {
        let echo_port = self.echo_port;
        let config = format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}
            http {{
                access_log off; keepalive_requests 100000000;
                client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path f; uwsgi_temp_path u; scgi_temp_path s;
                upstream echo {{ server 127.0.0.1:{echo_port}; keepalive 64; keepalive_requests 100000000; }}
                server {{
                    {listening}
                    location / {{
                        proxy_pass http://echo; proxy_http_version 1.1; proxy_set_header Connection '';
                        proxy_max_temp_file_size 0; proxy_buffer_size 64k; proxy_buffers 32 64k;
                    }}
                }}
            }}"
        );
        std::fs::write(files.path().join("nginx.conf"), config)?;
        let mut command = self.command(&required("nginx")?)?;
        command
            .arg("-p")
            .arg(files.path())
            .args(["-e", "stderr", "-c", "nginx.conf"]);
        Ok(command)
    }
}

const LOOPBACK_ONLY: &str = "const { Server } = require('node:net'), { listen } = Server.prototype;
Server.prototype.listen = function (port, ...rest) {
  return listen.call(this, port, '127.0.0.1', ...rest.filter((arg) => typeof arg === 'function'));
};";
