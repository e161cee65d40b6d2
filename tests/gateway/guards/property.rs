//! Over random repositories and policies, an agent sees the text of every passing item and of no other.
//!
//! Each text is a unique mark. Whether it passes is worked out here from what the generator chose,
//! not from any reply, by the rules that docs/reference/guards.md states.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::*;

const SEEDS: std::ops::Range<u64> = 0..12;
const LEVELS: [&str; 4] = ["none", "unapproved", "approved", "merged"];
const REPOS: [(&str, bool); 3] = [
    ("acme/app", false),
    ("acme/vault", true),
    ("other/site", false),
];
/// Login, association and level.
const AUTHORS: [(&str, &str, usize); 6] = [
    ("writer", "MEMBER", 2),
    ("github-actions[bot]", "NONE", 2),
    ("friend", "NONE", 2),
    ("helper", "CONTRIBUTOR", 1),
    ("stranger", "NONE", 0),
    ("mallory", "NONE", 0),
];

struct Generator {
    rng: Rng,
    minimum: usize,
    scope: Value,
    blocks: bool,
    marks: usize,
    passing: BTreeSet<String>,
}

impl Generator {
    fn policy(&self) -> Value {
        let blocked: &[&str] = if self.blocks { &["mallory"] } else { &[] };
        let lists = json!({"blocked-users": blocked, "trusted-users": ["friend"], "approval-labels": ["safe"], "refusal-labels": ["hold"]});
        merged(policy(self.scope.clone(), LEVELS[self.minimum]), lists)
    }

    fn is_readable(&self, (name, is_private): (&str, bool)) -> bool {
        match self.scope.as_str() {
            Some("all") => true,
            Some(_) => !is_private,
            None => name.starts_with("acme/"),
        }
    }

    fn mark(&mut self, passes: bool) -> String {
        self.marks += 1;
        let mark = format!("MARK{}X", self.marks);
        self.passing.extend(passes.then(|| mark.clone()));
        mark
    }

    /// An author and labels, and whether an item that has them and is at least at `floor` passes.
    fn authored(&mut self, repo: (&str, bool), floor: usize, has_labels: bool) -> (Value, bool) {
        let (author, association, level) = AUTHORS[self.rng.usize(..AUTHORS.len())];
        let labels: Vec<_> = ["safe", "hold"]
            .into_iter()
            .filter(|_| has_labels && self.rng.u8(..4) == 0)
            .collect();
        let is_raised = repo.1 || labels.contains(&"safe");
        let level = if labels.contains(&"hold") {
            0
        } else {
            level.max(floor).max(if is_raised { 2 } else { 0 })
        };
        let passes = self.is_readable(repo)
            && level >= self.minimum
            && !(self.blocks && author == "mallory");
        (
            json!({"author": author, "association": association, "labels": labels}),
            passes,
        )
    }

    fn comment(&mut self, repo: (&str, bool), is_reachable: bool) -> (Value, bool) {
        let (facts, passes) = self.authored(repo, 0, false);
        let body = self.mark(passes && is_reachable);
        (
            merged(
                facts,
                json!({"body": body, "id": format!("DC_{}", self.marks)}),
            ),
            passes,
        )
    }

    fn titled(&mut self, repo: (&str, bool), number: u32, floor: usize) -> (Value, bool) {
        let (facts, passes) = self.authored(repo, floor, true);
        (
            merged(
                facts,
                json!({"number": number, "title": self.mark(passes), "body": self.mark(passes)}),
            ),
            passes,
        )
    }

    fn repo(&mut self, repo: (&str, bool)) -> Value {
        let issues = [1, 2, 3].map(|number| {
            let parent = format!("{}#{}", REPOS[self.rng.usize(..3)].0, self.rng.u32(1..=3));
            let more = json!({"parent": parent, "comments": [self.comment(repo, true).0, self.comment(repo, true).0]});
            merged(self.titled(repo, number, 0).0, more)
        });
        let pulls = [4, 5].map(|number| {
            let (fork, is_merged) = (self.rng.bool(), self.rng.u8(..3) == 0);
            let (pull, passes) = self.titled(repo, number, if is_merged { 3 } else if fork { 1 } else { 2 });
            // A review comment does not state its association, so a contributor's has no level.
            let thread = [0, 1].map(|_| {
                let (author, level) = [("writer", 2), ("stranger", 0)][self.rng.usize(..2)];
                let passes = self.is_readable(repo) && level.max(if repo.1 { 2 } else { 0 }) >= self.minimum;
                json!({"author": author, "body": self.mark(passes)})
            });
            merged(pull, json!({
                "fork": fork, "merged": is_merged, "closes": self.rng.u32(1..=3), "sha": format!("abcdef{number}"),
                "diff": self.mark(passes), "threads": [thread], "comments": [self.comment(repo, true).0],
            }))
        });
        let (comment, passes) = self.comment(repo, true);
        let comment = merged(comment, json!({"replies": [self.comment(repo, passes).0]}));
        let discussion = merged(self.titled(repo, 6, 0).0, json!({"comments": [comment]}));
        let file = self.mark(self.is_readable(repo));
        let runs = [
            (7, "push", false),
            (8, "pull_request", false),
            (9, "pull_request", true),
            (10, "issues", false),
        ];
        let runs = runs.map(|(id, event, fork)| {
            let is_shown = self.is_readable(repo) && self.minimum < 3;
            // Nobody can be named as the author of an outsider's text, so any block or label may be theirs.
            let of_anyone = is_shown && self.minimum == 0 && !self.blocks;
            let of_code = if fork { of_anyone } else { is_shown };
            let of_trigger = if event == "issues" { of_anyone } else { of_code };
            let [title, log, job] = [of_trigger, of_trigger, of_code].map(|passes| self.mark(passes));
            json!({"id": id, "event": event, "fork": fork, "author": "writer", "pulls": [11], "title": title, "log": log, "job": job})
        });
        let of_runs = json!({"number": 11, "author": "writer", "association": "MEMBER"});
        let pulls = [&pulls[..], &[of_runs]].concat();
        json!({
            "private": repo.1, "roles": {"writer": "write"}, "issues": issues, "pulls": pulls,
            "discussions": [discussion], "runs": runs, "files": {"a.md": file},
        })
    }
}

fn every_read() -> Vec<(&'static str, Value)> {
    let searches = ["search_issues", "search_pull_requests", "search_code"];
    let mut calls: Vec<_> = searches.map(|tool| (tool, json!({"query": "a"}))).into();
    for (name, _) in REPOS {
        let (owner, repo) = name.split_once('/').unwrap();
        let mut add =
            |tool, more| calls.push((tool, merged(json!({"owner": owner, "repo": repo}), more)));
        for tool in ["list_issues", "list_pull_requests", "list_discussions"] {
            add(tool, json!({}));
        }
        add("list_issues", json!({"fields": ["title", "body"]}));
        add("get_discussion", json!({"discussionNumber": 6}));
        add("get_discussion_comments", json!({"discussionNumber": 6}));
        add("get_file_contents", json!({"path": "a.md"}));
        add("actions_list", json!({"method": "list_workflow_runs"}));
        for id in 7..=10 {
            add(
                "actions_get",
                json!({"method": "get_workflow_run", "resource_id": id.to_string()}),
            );
            add(
                "actions_list",
                json!({"method": "list_workflow_jobs", "resource_id": id.to_string()}),
            );
            add("get_job_logs", json!({"job_id": id * 10}));
        }
        for number in 1..=3 {
            for method in ["get", "get_comments", "get_parent", "get_sub_issues"] {
                add(
                    "issue_read",
                    json!({"method": method, "issue_number": number}),
                );
            }
        }
        for number in 4..=5 {
            for method in [
                "get",
                "get_diff",
                "get_files",
                "get_comments",
                "get_review_comments",
            ] {
                add(
                    "pull_request_read",
                    json!({"method": method, "pullNumber": number}),
                );
            }
            add(
                "get_file_contents",
                json!({"path": "a.md", "ref": format!("refs/pull/{number}/head")}),
            );
        }
    }
    calls
}

/// Up to three layers, with names that real wrappers have and names that none has.
fn random_envelope(rng: &mut Rng) -> Vec<&'static str> {
    const LAYERS: [&str; 10] = [
        "[]",
        "issue",
        "workflow_run",
        "comments",
        "items",
        "node",
        "data",
        "parent",
        "milestone",
        "x9",
    ];
    (0..rng.usize(..4))
        .map(|_| LAYERS[rng.usize(..LAYERS.len())])
        .collect()
}

fn marks_in(text: &str) -> BTreeSet<String> {
    let mark = regex::Regex::new("MARK[0-9]+X").unwrap();
    mark.find_iter(text)
        .map(|found| found.as_str().into())
        .collect()
}

fn all_text_under(dir: &std::path::Path) -> String {
    let paths = std::fs::read_dir(dir)
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path());
    let read = |path: std::path::PathBuf| match path.is_dir() {
        true => all_text_under(&path),
        false => std::fs::read_to_string(path).unwrap(),
    };
    paths.map(read).collect()
}

#[tokio::test]
async fn no_text_of_a_failing_item_reaches_a_reply_an_offloaded_file_or_a_log() {
    let (mut shown, mut withheld) = (0, 0);
    for seed in SEEDS {
        let mut rng = Rng::with_seed(seed);
        let mut generator = Generator {
            minimum: seed as usize % 4,
            scope: [json!("all"), json!("public"), json!(["acme/*"])][seed as usize % 3].clone(),
            blocks: rng.bool(),
            rng: rng.fork(),
            marks: 0,
            passing: BTreeSet::new(),
        };
        let repos: serde_json::Map<_, _> = REPOS
            .iter()
            .map(|repo| (repo.0.into(), generator.repo(*repo)))
            .collect();
        let [envelope, item_envelope] = [(); 2].map(|()| random_envelope(&mut rng));
        let world = json!({"repos": repos, "copies": true, "envelope": envelope, "item_envelope": item_envelope});
        let github = Github::with(world).await;
        let [file, payloads, logs] =
            ["world.json", "payloads", "logs"].map(|name| github.dir.path().join(name));
        let server = match rng.bool() {
            true => github.mcp.config(),
            false => stdio_server(&["--github", file.to_str().unwrap()]),
        };
        let config = json!({
            "mcpServers": {"source": merged(server, json!({"guard-policies": {"allow-only": generator.policy()}}))},
            "gateway": {"port": 8080, "domain": "localhost", "agentId": Gateway::KEY, "payloadDir": payloads, "payloadSizeThreshold": 700},
        });
        let mut gateway = github
            .launch(config)
            .arg("--log-dir")
            .arg(&logs)
            .start()
            .await;
        let mut clients = Vec::new();
        for era in [Era::Handshake, Era::Stateless] {
            for (path, prefix) in [("/mcp/source", ""), ("/mcp", "source___")] {
                clients.push((gateway.client_at(era, path).connect().await, prefix));
            }
        }
        let mut wire = String::new();
        for (tool, arguments) in every_read() {
            let (client, prefix) = &clients[rng.usize(..clients.len())];
            let params = json!({"name": format!("{prefix}{tool}"), "arguments": arguments, "_meta": {"progressToken": 1}});
            wire += &client.open("tools/call", params).await.text().await;
        }
        let offloaded = all_text_under(&payloads);
        let stderr = gateway.terminate().await.stderr;
        assert!(
            wire.contains("payloadPreview") && !offloaded.is_empty(),
            "seed {seed} offloaded nothing"
        );

        let policy = generator.policy();
        assert_eq!(
            marks_in(&(wire + &offloaded)),
            generator.passing,
            "seed {seed}, {policy}"
        );
        assert!(
            marks_in(&(all_text_under(&logs) + &stderr)).is_subset(&generator.passing),
            "seed {seed}"
        );
        shown += generator.passing.len();
        withheld += generator.marks - generator.passing.len();
    }
    assert!(
        shown > 200 && withheld > 200,
        "{shown} shown, {withheld} withheld"
    );
}
