//! The stand-in for GitHub's REST and GraphQL APIs. It takes any bearer token.

use std::convert::Infallible;
use std::path::PathBuf;
use std::sync::Arc;

use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use super::super::message::text;
use super::{World, list, shapes};

/// The path of every request so far.
pub type Asked = Arc<Mutex<Vec<String>>>;

pub async fn serve(listener: TcpListener, file: PathBuf, asked: Asked) -> std::io::Result<()> {
    let mut connections = JoinSet::new();
    loop {
        let (stream, _) = listener.accept().await?;
        stream.set_nodelay(true)?;
        let (file, asked) = (file.clone(), asked.clone());
        let service = service_fn(move |request: Request<Incoming>| {
            asked.lock().push(request.uri().path().into());
            answer(World::read(&file), request)
        });
        connections.spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
    }
}

async fn answer(world: World, request: Request<Incoming>) -> Result<Response<String>, Infallible> {
    let (head, body) = request.into_parts();
    let body = body
        .collect()
        .await
        .map(|all| all.to_bytes())
        .unwrap_or_default();
    let token = head.headers.get("authorization");
    let has_token = token.is_some_and(|token| token.as_bytes().starts_with(b"Bearer "));
    let found = match head.uri.path() {
        "/graphql" => Some(graphql(
            &world,
            &serde_json::from_slice(&body).unwrap_or_default(),
        )),
        path => rest(&world, path),
    };
    let (status, body) = match found {
        _ if !has_token => (
            StatusCode::UNAUTHORIZED,
            json!({"message": "Requires authentication"}),
        ),
        Some(found) => (StatusCode::OK, found),
        None => (StatusCode::NOT_FOUND, json!({"message": "Not Found"})),
    };
    let mut response = Response::new(body.to_string());
    *response.status_mut() = status;
    Ok(response)
}

fn rest(world: &World, path: &str) -> Option<Value> {
    let segments: Vec<_> = path.split('/').collect();
    let ["", "repos", owner, name, rest @ ..] = &segments[..] else {
        return None;
    };
    let repo = world.repo(&format!("{owner}/{name}"))?;
    Some(match rest {
        [] => shapes::repository(repo),
        ["collaborators", login, "permission"] => {
            let everyone = if repo.is_private() { "none" } else { "read" };
            let role = repo.data["roles"][login].as_str().unwrap_or(everyone);
            let permission = match role {
                "maintain" => "write",
                "triage" => "read",
                role => role,
            };
            json!({"permission": permission, "role_name": role})
        }
        ["issues", number] => shapes::rest_issue(repo, repo.issue(&number.parse().ok()?)?),
        ["pulls", number] => shapes::pull(repo, repo.find("pulls", &number.parse().ok()?)?),
        ["pulls", "comments", id] => {
            let id: u64 = id.parse().ok()?;
            repo.all("pulls").iter().find_map(|pull| {
                let mut comments = list(&pull["threads"]).iter().flat_map(list);
                let comment = comments.find(|comment| comment["id"] == id)?;
                Some(shapes::comment(repo, pull, comment))
            })?
        }
        ["actions", "runs", id] => {
            let head = repo.data["runs"][id].as_str()?;
            json!({"event": "pull_request", "head_repository": {"full_name": head}})
        }
        ["compare", range] => {
            let sha = range.strip_prefix("HEAD...")?;
            let is_merged = repo
                .all("commits")
                .iter()
                .any(|commit| commit["sha"] == sha);
            json!({"status": if is_merged { "behind" } else { "diverged" }})
        }
        ["commits", sha, "pulls"] => {
            let pulls = repo.all("pulls").iter().filter(|pull| pull["sha"] == *sha);
            let shown = |pull| {
                let mut shown = shapes::pull(repo, pull);
                shown["author_association"] = shapes::association(pull).into();
                shown
            };
            pulls.map(shown).collect()
        }
        ["commits", _, "branches-where-head"] => json!([]),
        _ => return None,
    })
}

fn graphql(world: &World, request: &Value) -> Value {
    let variables = &request["variables"];
    let facts = |item: &Value| json!({"author": {"login": shapes::bare_login(item)}, "authorAssociation": shapes::association(item)});
    if let Some(id) = variables.get("id") {
        let discussions = world.repos().flat_map(|repo| repo.all("discussions"));
        let comments = discussions.flat_map(|discussion| list(&discussion["comments"]));
        let mut all =
            comments.flat_map(|comment| list(&comment["replies"]).iter().chain([comment]));
        return json!({"data": {"node": all.find(|comment| comment["id"] == *id).map(facts)}});
    }
    let repo = world.repo(&format!(
        "{}/{}",
        text(&variables["owner"]),
        text(&variables["name"])
    ));
    let discussion = repo.and_then(|repo| repo.find("discussions", &variables["number"]));
    let shown = discussion.map(|discussion| {
        let mut shown = facts(discussion);
        shown["number"] = discussion["number"].clone();
        shown["labels"] = json!({"nodes": shapes::named_labels(discussion)});
        shown
    });
    json!({"data": {"repository": {"discussion": shown}}})
}
