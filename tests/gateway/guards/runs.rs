//! The jobs and artifacts of workflow runs, whose names come from the code that was run.

use super::*;

fn job(run: u32) -> Value {
    json!({
        "id": 7, "run_id": run, "conclusion": "failure", "name": format!("text-{run}"),
        "workflow_name": format!("text-{run}"), "head_branch": format!("text-{run}"), "labels": [format!("text-{run}")],
        "steps": [{"number": 1, "name": format!("text-{run}")}],
    })
}

fn canned(data: Value) -> Value {
    json!({"content": [{"type": "text", "text": data.to_string()}]})
}

#[tokio::test]
async fn jobs_and_artifacts_lose_the_names_that_a_fork_chose() {
    let artifact = |run: u32| json!({"id": 7, "name": format!("text-{run}"), "workflow_run": {"id": run, "head_branch": format!("text-{run}")}});
    let jobs = json!({"jobs": {"total_count": 3, "jobs": [job(1), job(2), job(3)]}});
    let artifacts = json!({"total_count": 3, "artifacts": [artifact(1), artifact(2), artifact(3)]});
    for (method, reply, names) in [
        ("list_workflow_jobs", jobs, 5),
        ("list_workflow_run_artifacts", artifacts, 2),
    ] {
        // GitHub does not know the third run.
        let github = Github::with(json!({
            "repos": {"acme/app": {"runs": {"1": "Acme/App", "2": "someone/fork"}}},
            "results": {"actions_list": canned(reply)},
        }))
        .await;
        let arguments = json!({"method": method, "resource_id": "1"});

        let agent = github.agent(policy("all", "approved")).await;
        let seen = agent.sees("actions_list", arguments.clone()).await;
        let counts =
            ["text-1", "text-2", "text-3", r#"\"id\":7"#].map(|text| seen.matches(text).count());
        assert_eq!(counts, [names, 0, 0, 3], "{seen}");
        assert_contains(seen, "[Filtered] 2 set(s) of names");

        let agent = github.agent(policy("all", "none")).await;
        assert_contains(agent.sees("actions_list", arguments).await, "text-2");
    }
}

#[tokio::test]
async fn a_single_job_of_a_fork_keeps_its_outcome() {
    let github = Github::with(json!({
        "repos": {"acme/app": {"runs": {"2": "someone/fork"}}},
        "results": {"actions_get": canned(job(2))},
    }))
    .await;
    let agent = github.agent(policy("all", "approved")).await;
    let arguments = json!({"method": "get_workflow_job", "resource_id": "7"});
    let seen = agent.sees("actions_get", arguments).await;
    assert_contains(&seen, "failure");
    assert_lacks(&seen, "text-2");
}

#[tokio::test]
async fn without_the_api_the_event_tells_whose_code_a_job_ran() {
    for (event, is_kept) in [("push", true), ("issues", true), ("pull_request", false)] {
        let github = Github::with(json!({
            "repos": {"acme/app": {}},
            "results": {"actions_list": canned(json!({"jobs": {"jobs": [job(1)]}})), "actions_get": canned(json!({"id": 1, "event": event}))},
        }))
        .await;
        let config = json!({"mcpServers": {"source": github.guarded(policy("all", "approved"))}});
        let agent = Agent::of(Gateway::with(config)).await;
        let arguments = json!({"method": "list_workflow_jobs", "resource_id": "1"});
        let seen = agent.sees("actions_list", arguments).await;
        assert_eq!(seen.contains("text-1"), is_kept, "{event}: {seen}");
    }
}
