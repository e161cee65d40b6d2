//! The life of a detached gateway: names, interruptions, deaths and `stop`.

use rustix::process::{Pid, Signal, kill_process};

use crate::support::*;

async fn kill(pid: u64) {
    kill_process(Pid::from_raw(pid as i32).unwrap(), Signal::KILL).unwrap();
    eventually("the gateway to die", async || !is_running(pid)).await;
}

/// A `start` that is waiting for a silent server, and its gateway's process.
async fn stuck_start(job: &Job) -> (Step, u64, Upstream) {
    let silent = Upstream::with(Options {
        silent: true,
        ..Options::default()
    })
    .await;
    let step = job.spawn_start(json!({"web": silent.config()}), &[]);
    silent.wait_for(|_| true).await;
    (
        step,
        job.state("default")["process"]["pid"].as_u64().unwrap(),
        silent,
    )
}

fn edit_state(job: &Job, edit: impl FnOnce(&mut Value)) {
    let mut state = job.state("default");
    edit(&mut state);
    std::fs::write(
        job.state_dir("default").join("state.json"),
        state.to_string(),
    )
    .unwrap();
}

#[tokio::test]
async fn stop_returns_once_everything_is_gone_but_the_logs() {
    let job = Job::new();
    job.start(
        json!({"local": stdio_server(&["--ignore-eof"])}),
        &["--allow-command"],
    )
    .await;
    let server = job.client("local").await.data("pid", json!({})).await["pid"]
        .as_u64()
        .unwrap();
    assert_contains(job.stop(&[]).await, "Gateway `default` stopped;");
    assert!(!is_running(job.gateway_pid()) && !is_running(server));
    let mut left: Vec<_> = job
        .state_dir("default")
        .read_dir()
        .unwrap()
        .map(|file| file.unwrap().file_name())
        .collect();
    left.sort();
    assert_eq!(left, ["lock", "logs"]);
}

#[tokio::test]
async fn stop_succeeds_when_there_is_nothing_to_stop() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    assert_contains(job.stop(&[]).await, "No gateway named `default`");
    job.start(json!({"web": upstream.config()}), &["--no-auth"])
        .await;
    assert_eq!(job.outputs()["gateway-api-key"], "");
    assert_contains(job.stop(&[]).await, "stopped;");
    assert_contains(job.stop(&[]).await, "No gateway named `default`");
}

#[tokio::test]
async fn stop_falls_back_to_sigterm() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    job.start(json!({"web": upstream.config()}), &[]).await;
    edit_state(&job, |state| state["access"]["key"] = "not-the-key".into());
    assert_contains(job.stop(&[]).await, "stopped on SIGTERM");
    assert!(!is_running(job.gateway_pid()));
}

#[tokio::test]
async fn stop_leaves_alone_whoever_has_the_dead_gateways_id_and_port() {
    let (job, upstream, successor) = (Job::new(), Upstream::start().await, Upstream::start().await);
    job.start(json!({"web": upstream.config()}), &[]).await;
    kill(job.gateway_pid()).await;
    let mut bystander = std::process::Command::new("cat")
        .stdin(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    edit_state(&job, |state| {
        state["process"] = json!({"pid": bystander.id(), "started": "before the bystander"});
        state["access"]["url"] = successor.url.clone().into();
    });
    assert_contains(job.stop(&[]).await, "had already exited");
    assert!(bystander.wait().unwrap().success());
    assert!(successor.received().is_empty());
}

#[tokio::test]
async fn a_name_is_taken_while_its_gateway_runs() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    let servers = json!({"web": upstream.config()});
    job.start(servers.clone(), &[]).await;
    let error = job.fail_to_start(servers, &[]).await;
    assert_contains(
        error,
        &format!(
            "a gateway named `default` is already running at {}",
            job.outputs()["url"]
        ),
    );
    job.client("web").await.call("echo", json!({})).await;
}

#[tokio::test]
async fn a_name_is_taken_while_its_gateway_starts() {
    let job = Job::new();
    let (step, _, silent) = stuck_start(&job).await;
    let error = job
        .fail_to_start(json!({"web": silent.config()}), &[])
        .await;
    step.signal(Signal::TERM);
    step.finish().await;
    assert_contains(error, "is under way");
}

#[tokio::test]
async fn two_names_run_side_by_side() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    job.start(json!({"web": upstream.config()}), &["--name", "first"])
        .await;
    let first = job.gateway_pid();
    job.start(json!({"web": upstream.config()}), &["--name", "second"])
        .await;
    assert!(is_running(first));
    job.stop(&["--name", "first"]).await;
    assert!(!is_running(first));
    job.client("web").await.call("echo", json!({})).await;
}

#[tokio::test]
async fn start_replaces_a_dead_gateway_and_looks_for_its_containers() {
    let (job, upstream) = (Job::new(), Upstream::start().await);
    let servers = json!({"web": upstream.config()});
    job.start(servers.clone(), &[]).await;
    kill(job.gateway_pid()).await;
    let runtime = json!({"program": "sh", "args": ["-c", "echo \"$@\" >> asked", "runtime"]});
    edit_state(&job, |state| state["runtimes"] = json!([runtime]));
    assert_contains(job.start(servers, &[]).await.stdout, "Cleaning up");
    assert_contains(
        std::fs::read_to_string(job.path("asked")).unwrap(),
        "label=",
    );
    job.client("web").await.call("echo", json!({})).await;
}

#[tokio::test]
async fn stop_looks_for_a_dead_gateways_containers_with_the_configured_runtime() {
    let job = Job::new();
    let asked = job.path("asked");
    let script = format!("echo \"$@\" >> '{}'; exit 1", asked.display());
    let config = json!({
        "mcpServers": {"boxed": {"container": "localhost/absent:1", "required": false}},
        "gateway": {
            "port": 8080, "domain": "localhost", "agentId": Gateway::KEY,
            "containerRuntimeCommand": "sh", "containerRuntimeArgs": ["-c", script, "runtime"],
        },
    });
    std::fs::write(job.path("config.json"), config.to_string()).unwrap();
    let started = job
        .run(&[
            "start",
            "--config",
            "config.json",
            "--port",
            "0",
            "--allow-command",
        ])
        .await;
    assert_eq!(started.code, Some(0), "{started:#?}");
    assert_contains(
        started.stdout + &started.stderr,
        "boxed: pulling localhost/absent:1",
    );
    kill(job.gateway_pid()).await;
    std::fs::remove_file(&asked).unwrap();
    let stopped = job.run(&["stop"]).await;
    assert_eq!(stopped.code, Some(0));
    assert_contains(std::fs::read_to_string(asked).unwrap(), "label=");
    assert_contains(stopped.stderr, "::warning::containers may be left behind");
}

#[tokio::test]
async fn an_interrupted_start_leaves_no_gateway() {
    for signal in [Signal::INT, Signal::TERM, Signal::HUP] {
        let job = Job::new();
        let (step, gateway, _silent) = stuck_start(&job).await;
        step.signal(signal);
        let exit = step.finish().await;
        assert_eq!(exit.code, Some(1));
        assert_contains(exit.stderr, "interrupted");
        assert!(!is_running(gateway) && job.outputs().is_empty());
    }
}

#[tokio::test]
async fn stop_finds_the_gateway_of_a_start_that_was_killed() {
    let job = Job::new();
    let (step, gateway, _silent) = stuck_start(&job).await;
    step.signal(Signal::KILL);
    step.finish().await;
    job.stop(&[]).await;
    assert!(!is_running(gateway));
}

#[tokio::test]
async fn a_gateway_that_dies_while_starting_fails_the_step() {
    let job = Job::new();
    let (step, gateway, _silent) = stuck_start(&job).await;
    kill(gateway).await;
    let exit = step.finish().await;
    assert_eq!(exit.code, Some(1));
    assert_contains(&exit.stderr, "exited before it was ready");
    assert_contains(&exit.stderr, "mcp-gateway.log");
}

#[tokio::test]
async fn state_that_cannot_be_read_is_reported_and_kept() {
    let job = Job::new();
    let file = job.state_dir("default").join("state.json");
    std::fs::create_dir_all(job.state_dir("default")).unwrap();
    for (state, reason) in [
        (r#"{"format": 2}"#, "another version"),
        (r#"{"format": 1"#, "damaged"),
    ] {
        std::fs::write(&file, state).unwrap();
        let exit = job.run(&["stop"]).await;
        assert_eq!(exit.code, Some(1));
        assert_contains(exit.stderr, reason);
        assert_eq!(std::fs::read_to_string(&file).unwrap(), state);
    }
}
