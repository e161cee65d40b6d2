//! Ending a recorded gateway, and removing what it leaves.

use std::time::Duration;

use anyhow::{Result, ensure};
use url::Url;

use super::process::Process;
use super::state::{Access, State, StateDir};
use super::workflow;
use crate::net::one_shot::{OneShot, Route, json_in};
use crate::upstream::container;

/// For the answer to `/close`, and again for the exit that follows.
const CLOSE_PATIENCE: Duration = Duration::from_secs(10);
const MAX_REPLY_BYTES: u64 = 64 << 10;
/// For the exit after each signal. On SIGTERM the gateway drains calls, then ends its servers.
const SIGNAL_PATIENCE: Duration = Duration::from_secs(10);
/// For the reaper, which clears up once the gateway has exited.
const REAPER_PATIENCE: Duration = Duration::from_secs(30);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Ending {
    AlreadyDead,
    Closed,
    Terminated,
    Killed,
}

/// Returns once the process, its containers, its entries in an agent's settings and its record
/// are gone. The caller holds the lock.
pub fn shut_down(directory: &StateDir, state: &State) -> Result<Ending> {
    let process = &state.process;
    // A dead gateway's port may be someone else's by now, who must not be sent the key.
    let ending = if !process.is_running() {
        Ending::AlreadyDead
    } else if state.access.as_ref().is_some_and(close) && process.exits_within(CLOSE_PATIENCE) {
        Ending::Closed
    } else {
        end_by_signal(process, SIGNAL_PATIENCE)?
    };
    // It is left to work until now, in case this process is killed.
    if let Some(reaper) = state
        .reaper
        .as_ref()
        .filter(|reaper| !reaper.exits_within(REAPER_PATIENCE))
    {
        end_by_signal(reaper, SIGNAL_PATIENCE)?;
    }
    if ending != Ending::Closed {
        remove_containers(state);
    }
    restore_settings(state);
    directory.clear()?;
    Ok(ending)
}

/// Removes what a gateway that was killed has left outside its own directory.
pub(super) fn remove_traces(state: &State) {
    restore_settings(state);
    remove_containers(state);
}

fn restore_settings(state: &State) {
    if let Some(Err(error)) = state.merge.as_ref().map(|merge| merge.undo(&state.process)) {
        workflow::warn(&format!(
            "the gateway's servers are still in the agent's settings; delete them by hand, since they hold its key: {error:#}"
        ));
    }
}

/// Whether the gateway has agreed to close.
fn close(access: &Access) -> bool {
    let Ok(url) = Url::parse(&format!("{}/close", access.url)) else {
        return false;
    };
    // Over TLS the URL is the certificate's, and may lead to another replica. A signal cannot.
    if url.scheme() == "https" {
        return false;
    }
    let call = OneShot {
        // The gateway is on this machine even when it listens on another address than loopback.
        route: Route::Direct,
        ..OneShot::new(CLOSE_PATIENCE, MAX_REPLY_BYTES)
    };
    let mut request = http::Request::post(url.as_str());
    if let Some(key) = &access.key {
        request = request.header(http::header::AUTHORIZATION, key);
    }
    // 410 says that it is closing already. A gateway that several agents share says `ignored`.
    let reply = call.send_blocking(request.body(String::new()));
    reply.is_ok_and(|reply| reply.status() == 410 || json_in(&reply)["status"] == "closed")
}

fn end_by_signal(process: &Process, patience: Duration) -> Result<Ending> {
    process.terminate()?;
    if process.exits_within(patience) {
        return Ok(Ending::Terminated);
    }
    process.kill()?;
    ensure!(
        process.exits_within(SIGNAL_PATIENCE),
        "process {} outlived SIGKILL",
        process.pid
    );
    Ok(Ending::Killed)
}

fn remove_containers(state: &State) {
    for runtime in &state.runtimes {
        match container::remove_orphans(runtime) {
            Ok(0) => {}
            Ok(count) => workflow::say(&format!("Removed leftover containers: {count}")),
            Err(error) => workflow::warn(&format!("containers may be left behind: {error:#}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;
    use std::os::unix::process::ExitStatusExt;
    use std::process::{Command, Stdio};

    use super::*;

    #[test]
    fn a_process_that_ignores_sigterm_is_killed() {
        let mut child = Command::new("sh")
            .args(["-c", "trap '' TERM; echo; read -r line"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
        let process = Process::find(child.id()).unwrap();
        assert_eq!(
            end_by_signal(&process, Duration::from_millis(20)).unwrap(),
            Ending::Killed
        );
        assert_eq!(child.wait().unwrap().signal(), Some(9));
    }
}
