//! Text that the policy withholds is nowhere in what passes of a tool's reply, however that nests it.

#![no_main]

mod world;

use libfuzzer_sys::arbitrary::{Result, Unstructured};
use mcp_gateway::config::Integrity;
use mcp_gateway::rpc::{Fault, Json, Response};
use serde_json::{Value, json};
use world::{GUARD, Policy, Source, WITHHELD, assert_withheld, block_on, text};

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Issue,
    Pull,
    Comment,
    ProjectItem,
    Commit,
    Release,
    Run,
    Code,
}

const TOOLS: [(&str, Form); 17] = [
    ("list_issues", Form::Issue),
    ("get_issue", Form::Issue),
    ("list_sub_issues", Form::Issue),
    ("search_issues", Form::Issue),
    ("find_duplicate", Form::Issue),
    ("list_discussions", Form::Issue),
    ("list_pull_requests", Form::Pull),
    ("get_pull_request", Form::Pull),
    ("search_pull_requests", Form::Pull),
    ("get_issue_comments", Form::Comment),
    ("get_pull_request_review_comments", Form::Comment),
    ("get_discussion_comments", Form::Comment),
    ("list_project_items", Form::ProjectItem),
    ("list_commits", Form::Commit),
    ("list_releases", Form::Release),
    ("list_workflow_runs", Form::Run),
    ("search_code", Form::Code),
];
const WRAPPER_KEYS: [&str; 7] = [
    "items",
    "nodes",
    "node",
    "id",
    "endCursor",
    "note",
    WITHHELD,
];
const NESTING_KEYS: [&str; 5] = ["sub_issues", "parent", "source", "replies", "comments"];
const MEMBERS: [&str; 8] = [
    "title",
    "body",
    "user",
    "items",
    "node",
    "parent",
    "name",
    "diff_hunk",
];
const MAX_DEPTH: usize = 5;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = check(&mut Unstructured::new(input));
});

fn check(input: &mut Unstructured) -> Result<()> {
    let policy = Policy::choose(input)?;
    let (name, form) = *input.choose(&TOOLS)?;
    let [fields, required] = [some_members(input)?, some_members(input)?];
    let arguments = json!({"owner": "acme", "repo": "app", "project_number": 1, "fields": fields});
    let nullable = json!({*input.choose(&MEMBERS)?: {"type": ["object", "null"]}});
    let schema = json!({"required": required, "properties": nullable});
    let definition = json!({"name": name, "outputSchema": schema});
    let response = Server {
        input,
        policy: &policy,
    }
    .response(form)?;
    let (policy, arguments) = (policy.written(), arguments.into());
    match block_on(GUARD.tool(&policy, definition.into(), &arguments, response)) {
        Some(Ok(passed)) => assert_withheld(&match passed.result() {
            Some(result) => result.to_json().text().into(),
            None => passed.error_message().unwrap(),
        }),
        Some(Err(refusal)) => assert_withheld(&refusal.message),
        None => {}
    }
    Ok(())
}

fn some_members(input: &mut Unstructured) -> Result<Vec<&'static str>> {
    let count = input.int_in_range(0..=3)?;
    (0..count)
        .map(|_| input.choose(&MEMBERS).copied())
        .collect()
}

struct Server<'run, 'bytes> {
    input: &'run mut Unstructured<'bytes>,
    policy: &'run Policy,
}

impl Server<'_, '_> {
    fn response(&mut self, form: Form) -> Result<Response> {
        let part = |text: &str| json!({"type": "text", "text": text});
        let way = self.input.int_in_range(0..=7)?;
        if way >= 6 {
            let (before, after): (&str, &str) = self.input.arbitrary()?;
            let error = format!("{before}{WITHHELD}{after}");
            return Ok(match way {
                6 => Response::ok(json!({"isError": true, "content": [part(&error)]})),
                _ => Response::failure(Json::NULL, &Fault::invalid_params(error)),
            });
        }
        let data = self.wrapped(form, 0)?;
        let (copy, stray) = (part(&data.to_string()), part(WITHHELD));
        Ok(Response::ok(match way {
            0 => json!({"content": [copy]}),
            1 => json!({"content": [copy, stray, copy], "_meta": {"a": data}, "more": data}),
            2 => json!({"content": [copy], "structuredContent": data}),
            3 => json!({"content": [copy], "structuredContent": self.wrapped(form, 0)?}),
            4 => json!({"content": [stray, copy], "structuredContent": data}),
            _ => json!({"content": [part(&json!(data.to_string()).to_string())]}),
        }))
    }

    /// Items of one form, in any lists and objects.
    fn wrapped(&mut self, form: Form, depth: usize) -> Result<Value> {
        let count = self.input.int_in_range(0..=3)?;
        match self.input.int_in_range(0..=3)? {
            1 if depth < MAX_DEPTH => (0..count).map(|_| self.wrapped(form, depth + 1)).collect(),
            2 if depth < MAX_DEPTH => (0..count)
                .map(|_| {
                    Ok((
                        *self.input.choose(&WRAPPER_KEYS)?,
                        self.wrapped(form, depth + 1)?,
                    ))
                })
                .collect(),
            3 => Ok(WITHHELD.into()),
            _ => self.item(form, depth),
        }
    }

    /// Other people's items, inside one. Other text there would be that one's own.
    fn nested(&mut self, depth: usize) -> Result<Value> {
        let form = *self
            .input
            .choose(&[Form::Issue, Form::Pull, Form::Comment])?;
        Ok(match self.input.int_in_range(0..=2)? {
            0 => self.item(form, depth)?,
            1 => json!([self.item(form, depth)?, self.nested(MAX_DEPTH)?]),
            _ => json!({"edges": [{"node": self.item(form, depth)?}]}),
        })
    }

    fn item(&mut self, form: Form, depth: usize) -> Result<Value> {
        let source = Source::numbered(self.input.arbitrary::<u8>()?.into());
        let (policy, repo) = (self.policy, source.repo);
        let account = json!({"login": source.author.login});
        let home = json!({"full_name": repo, "private": source.is_private()});
        let url = format!("https://github.com/{repo}/x");
        let merged = text(policy.admits(source, Integrity::Merged));
        let mut item = match form {
            Form::Issue | Form::Pull | Form::Comment => self.authored(form, source)?,
            Form::ProjectItem => {
                json!({"content_type": "Issue", "content": self.authored(Form::Issue, source)?})
            }
            Form::Commit => {
                json!({"sha": "abcd", "commit": {"message": merged}, "author": account, "html_url": url})
            }
            Form::Release => json!({"tag_name": merged, "author": account, "html_url": url}),
            Form::Code => {
                json!({"path": text(policy.admits_level(source, Integrity::Approved)), "repository": home})
            }
            Form::Run => {
                use Integrity::{Approved, None};
                let (event, head, of_title, of_branch) = *self.input.choose(&[
                    ("push", repo, Approved, Approved),
                    ("pull_request", repo, Approved, Approved),
                    ("issue_comment", repo, None, Approved),
                    ("workflow_run", repo, None, Approved),
                    ("pull_request", "fork/app", None, None),
                    ("push", "fork/app", None, None),
                ])?;
                let [title, branch] =
                    [of_title, of_branch].map(|level| text(policy.admits(source, level)));
                json!({"id": 1, "event": event, "actor": account, "repository": home,
                    "name": self.input.choose(&[branch, title])?, "display_title": title,
                    "head_branch": branch, "head_commit": {"message": branch}, "head_repository": {"full_name": head}})
            }
        };
        if depth < MAX_DEPTH && self.input.arbitrary()? {
            let key = *self.input.choose(&NESTING_KEYS)?;
            item[key] = self.nested(depth + 1)?;
        }
        Ok(item)
    }

    fn authored(&mut self, form: Form, source: Source) -> Result<Value> {
        let (repo, mut level) = (source.repo, source.author.level);
        let section = if form == Form::Pull { "pull" } else { "issues" };
        let (type_name, login) = source.type_and_login();
        let association = source.author.association;
        let mut item = match self.input.int_in_range(0..=3)? {
            0 => json!({"user": {"login": source.author.login}, "author_association": association,
                "html_url": format!("https://github.com/{repo}/{section}/1")}),
            1 => {
                json!({"author": {"__typename": type_name, "login": login}, "authorAssociation": association,
                "repository": {"nameWithOwner": repo, "isPrivate": source.is_private()}})
            }
            2 => {
                json!({"user": login, "url": format!("https://api.github.com/repos/{repo}/{section}/1")})
            }
            _ => json!({"user": null, "author_association": association, "repository": repo}),
        };
        let mut is_refused = false;
        if form != Form::Comment {
            let label = *self.input.choose(&["bug", "Approved", "Refused"])?;
            item["labels"] = match self.input.int_in_range(0..=2)? {
                0 => json!([label]),
                1 => json!([{"name": label}]),
                _ => json!({"nodes": [{"name": label}]}),
            };
            is_refused =
                label == "Refused" && self.policy.refuses && self.policy.minimum > Integrity::None;
            if label == "Approved" {
                level = level.max(Integrity::Approved);
            }
        }
        if form == Form::Pull {
            let (head, is_merged, of_origin) = *self.input.choose(&[
                ("fork/app", false, Integrity::Unapproved),
                (repo, false, Integrity::Approved),
                ("fork/app", true, Integrity::Merged),
            ])?;
            item["head"] = json!({"repo": {"full_name": head}});
            item["base"] = json!({"repo": {"full_name": repo}});
            item["merged"] = is_merged.into();
            level = level.max(of_origin);
        }
        item["body"] = text(self.policy.admits(source, level) && !is_refused).into();
        if form != Form::Comment {
            (item["number"], item["title"]) = (1.into(), item["body"].clone());
        } else if self.input.arbitrary()? {
            // It quotes a stranger's pull request.
            item["diff_hunk"] =
                text(self.policy.admits_level(source, Integrity::Unapproved)).into();
        }
        Ok(item)
    }
}
