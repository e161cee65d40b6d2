//! A program under test.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::http::Connection;

const START_LIMIT: Duration = Duration::from_secs(60);

pub struct Process {
    child: Child,
    /// From its launch to its first HTTP response.
    pub ready_after: Duration,
}

pub fn free_port() -> Result<u16> {
    Ok(std::net::TcpListener::bind("127.0.0.1:0")?
        .local_addr()?
        .port())
}

impl Process {
    pub async fn start(command: &mut Command, port: u16) -> Result<Self> {
        // Some peers exit when their stdin closes.
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        let began = Instant::now();
        let child = command
            .spawn()
            .with_context(|| format!("cannot run {:?}", command.get_program()))?;
        let mut process = Self {
            child,
            ready_after: Duration::ZERO,
        };
        let mut connection = loop {
            if let Ok(connection) = Connection::to(port).await {
                break connection;
            }
            ensure!(
                process.child.try_wait()?.is_none() && began.elapsed() < START_LIMIT,
                "{command:?} did not start"
            );
            std::thread::sleep(Duration::from_micros(200));
        };
        connection
            .send(b"GET /health HTTP/1.1\r\nhost: localhost\r\n\r\n")
            .await?;
        connection.receive().await?;
        process.ready_after = began.elapsed();
        Ok(process)
    }

    /// Lets it finish what it writes at its exit.
    pub fn terminate(mut self) -> Result<()> {
        Command::new("kill")
            .arg(self.child.id().to_string())
            .status()?;
        self.child.wait()?;
        Ok(())
    }

    /// Of the threads that it has now.
    pub fn cpu_time(&self) -> Result<Duration> {
        let mut total = Duration::ZERO;
        for thread in std::fs::read_dir(format!("/proc/{}/task", self.child.id()))? {
            let figures = std::fs::read_to_string(thread?.path().join("schedstat"))?;
            let nanoseconds = figures.split(' ').next().context("no figures")?;
            total += Duration::from_nanos(nanoseconds.parse()?);
        }
        Ok(total)
    }

    /// Its seconds in the kernel and outside it, which Linux samples in ticks of 10 ms.
    pub fn kernel_and_user_seconds(&self) -> Result<[f64; 2]> {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.child.id()))?;
        let after_name: Vec<_> = stat
            .rsplit(") ")
            .take(1)
            .flat_map(|rest| rest.split(' '))
            .collect();
        // Numbered as in proc_pid_stat(5).
        let field = |number: usize| after_name[number - 3].parse::<f64>();
        Ok([field(15)? / 100.0, field(14)? / 100.0])
    }

    /// A line of /proc/PID/status, in megabytes: `VmRSS` now, or `VmHWM` at its peak.
    pub fn memory(&self, field: &str) -> Result<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let line = status
            .lines()
            .find_map(|line| line.strip_prefix(field))
            .context("no such field")?;
        Ok(line
            .trim_matches(|c: char| !c.is_ascii_digit())
            .parse::<f64>()?
            * 1024.0
            / 1e6)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
