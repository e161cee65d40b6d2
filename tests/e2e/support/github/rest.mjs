/** GitHub's REST API. Each route gives the members that the real clients in the tests read. */
import { linked, MAIN_SHA, numbered, pullAt, search, TIME } from "./world.mjs";

const user = (login) => login && { login, id: 1, type: login.endsWith("[bot]") ? "Bot" : "User" };

function repository({ name, url, description, serial, ...repo }) {
  const [owner, own] = name.split("/");
  const facts = { private: Boolean(repo.private), default_branch: "main", description };
  return { id: serial, name: own, full_name: name, owner: user(owner), html_url: url, ...facts };
}

function comment(item) {
  const facts = { user: user(item.author), author_association: item.association, created_at: TIME, updated_at: TIME };
  return { id: item.serial, node_id: item.nodeId, html_url: item.url, body: item.body, ...facts };
}

const reviewComment = (item) => ({ ...comment(item), path: "a.md", diff_hunk: item.on.diff });

function issue(item) {
  const link = { pull_request: { html_url: item.url, merged_at: item.merged ? TIME : null } };
  return {
    ...comment(item),
    number: item.number,
    title: item.title,
    state: "open",
    labels: item.labels.map((name) => ({ name })),
    reactions: { total_count: item.reactions.length },
    repository_url: `https://api.github.com/repos/${item.repo.name}`,
    ...(item.type === "PullRequest" && link),
  };
}

function pull(item) {
  const { pull_request: _, reactions: __, ...shared } = issue(item);
  const own = repository(item.repo);
  const head = { ref: item.branch ?? "topic", sha: item.sha, repo: item.fork ? { full_name: "someone/fork" } : own };
  return { ...shared, merged_at: item.merged ? TIME : null, head, base: { ref: "main", sha: MAIN_SHA, repo: own } };
}

function commit(repo, { sha, message, author, diff }) {
  const files = [{ filename: "a.md", patch: diff }];
  return {
    sha,
    html_url: `${repo.url}/commit/${sha}`,
    commit: { message: message ?? diff },
    author: user(author),
    files,
  };
}

function run(repo, { id, event, author, title, name, branch, fork, pulls }, base) {
  const url = `${base}/repos/${repo.name}/actions/runs/${id}`;
  return {
    ...{ id, event, name: name ?? "CI", display_title: title, head_branch: branch, head_sha: MAIN_SHA, run_number: id },
    ...{ workflow_id: 1, run_attempt: 1, status: "completed", conclusion: "failure", actor: user(author) },
    ...{ created_at: TIME, updated_at: TIME, url, jobs_url: `${url}/jobs`, html_url: `${repo.url}/actions/runs/${id}` },
    pull_requests: (pulls ?? []).map((number) => ({ number })),
    repository: repository(repo),
    head_repository: fork ? { full_name: "someone/fork" } : repository(repo),
  };
}

function job(repo, { id, job: name }) {
  const outcome = { name, status: "completed", conclusion: "failure", started_at: TIME, completed_at: TIME };
  return {
    id: id * 10,
    run_id: id,
    html_url: `${repo.url}/actions/runs/${id}/job/${id * 10}`,
    ...outcome,
    steps: [{ number: 1, ...outcome }],
  };
}

function timeline(world, item) {
  const comments = item.comments.map((each) => ({ event: "commented", actor: user(each.author), ...comment(each) }));
  const mentions = (item.mentions ?? []).map((text) => issue(linked(world, text)));
  return [
    { event: "labeled", actor: user("writer"), label: { name: "bug" } },
    { event: "renamed", actor: user(item.author), rename: { from: item.title, to: item.title } },
    ...(item.sha ? [{ event: "committed", sha: item.sha, message: item.diff, author: { name: "A" } }] : []),
    ...comments,
    ...item.reviews.map((each) => ({ event: "reviewed", ...comment(each) })),
    ...item.threads.map(({ comments }) => ({ event: "line-commented", comments: comments.map(reviewComment) })),
    ...mentions.map((each) => ({
      event: "cross-referenced",
      actor: each.user,
      source: { type: "issue", issue: each },
    })),
  ];
}

const REACTIONS = { THUMBS_UP: "+1", THUMBS_DOWN: "-1" };
const reaction = ({ content, by, at }) => ({
  content: REACTIONS[content] ?? content.toLowerCase(),
  user: user(by),
  created_at: at ?? TIME,
});
const counted = (name, items) => ({ total_count: items.length, [name]: items });
const threadsOf = (pulls) => pulls.flatMap(({ threads }) => threads.flatMap(({ comments }) => comments));

/** `N` stands for digits and `*` for anything. Each gives a body, or nothing for a 404. */
function routesIn(world, repo, { searchParams, base, isDiff }) {
  const runOf = (id) => repo.runs.find((each) => each.id === Number(id));
  const all = [...repo.issues, ...repo.pulls];
  const commitAt = (revision) =>
    pullAt(repo, revision) ?? repo.commits.find(({ sha }) => sha === revision) ?? { sha: MAIN_SHA };
  const download = (each) => ({ redirect: `${base.replace("127.0.0.1", "localhost")}/storage/${each.log}` });
  const artifact = ({ id }) => ({
    ...{ id, name: "report", expired: false, workflow_run: { id } },
    archive_download_url: `${base}/repos/${repo.name}/actions/artifacts/${id}/zip`,
  });
  const workflow = { id: 1, name: "CI", path: ".github/workflows/ci.yml", state: "active" };
  return {
    "": () => repository(repo),
    "collaborators/*/permission": (login) => ({ permission: repo.roles[login] ?? "read" }),
    issues: () => all.map(issue),
    "issues/comments": () => all.flatMap(({ comments }) => comments).map(comment),
    "issues/events": () => all.map((each) => ({ event: "renamed", rename: { to: each.title }, issue: issue(each) })),
    "issues/N": (number) => issue(numbered(repo, number)),
    "issues/N/comments": (number) => numbered(repo, number).comments.map(comment),
    "issues/N/timeline": (number) => timeline(world, numbered(repo, number)),
    "issues/N/reactions": (number) => numbered(repo, number).reactions.map(reaction),
    pulls: () => repo.pulls.map(pull),
    "pulls/comments": () => threadsOf(repo.pulls).map(reviewComment),
    "pulls/comments/N": (id) => reviewComment(threadsOf(repo.pulls).find((each) => each.id === Number(id))),
    "pulls/N": (number) => (isDiff ? numbered(repo, number).diff : pull(numbered(repo, number))),
    "pulls/N/files": (number) => commit(repo, numbered(repo, number)).files,
    "pulls/N/commits": (number) => [commit(repo, numbered(repo, number))],
    "pulls/N/reviews": (number) => numbered(repo, number).reviews.map(comment),
    "pulls/N/comments": (number) => threadsOf([numbered(repo, number)]).map(reviewComment),
    "compare/HEAD...*": (sha) => ({
      status: pullAt(repo, sha) ? "diverged" : "behind",
      files: commit(repo, commitAt(sha)).files,
    }),
    "commits/*/pulls": (sha) => repo.pulls.filter((each) => each.sha === sha).map(pull),
    "commits/*/branches-where-head": () => [],
    "commits/*": (revision) => commit(repo, commitAt(revision)),
    commits: () =>
      (searchParams.has("sha") ? [commitAt(searchParams.get("sha"))] : repo.commits).map((each) => commit(repo, each)),
    "contents/*": (path) => ({
      type: "file",
      path,
      content: pullAt(repo, searchParams.get("ref"))?.diff ?? repo.files[path],
    }),
    branches: () => [{ name: "main", commit: { sha: MAIN_SHA } }],
    "actions/workflows": () => counted("workflows", [workflow]),
    "actions/workflows/N": () => workflow,
    "actions/runs": () =>
      counted(
        "workflow_runs",
        repo.runs.map((each) => run(repo, each, base)),
      ),
    "actions/workflows/*/runs": () =>
      counted(
        "workflow_runs",
        repo.runs.map((each) => run(repo, each, base)),
      ),
    "actions/runs/N": (id) => run(repo, runOf(id), base),
    "actions/runs/N/jobs": (id) => counted("jobs", [job(repo, runOf(id))]),
    "actions/runs/N/artifacts": (id) => counted("artifacts", [artifact(runOf(id))]),
    "actions/artifacts/N": (id) => artifact(runOf(id)),
    "actions/artifacts/N/zip": (id) => download({ log: `${runOf(id).log}.zip` }),
    "actions/runs/N/logs": (id) => download(runOf(id)),
    "actions/jobs/N": (id) => job(repo, runOf(id / 10)),
    "actions/jobs/N/logs": (id) => download(runOf(id / 10)),
    "check-runs/N": (id) => ({
      id: Number(id),
      name: runOf(id / 10).job,
      html_url: job(repo, runOf(id / 10)).html_url,
    }),
    "check-runs/N/annotations": (id) => [{ annotation_level: "failure", path: "a.md", message: runOf(id / 10).log }],
    novelties: () => all.map(({ title }) => title),
  };
}

/** `path` is decoded, as GitHub decodes it. Gives a body, a `redirect`, or nothing for a 404. */
export function answer(world, path, request) {
  if (path === "/") return { rate_limit_url: `${request.base}/rate_limit` };
  if (path === "/meta") return { verifiable_password_authentication: false };
  if (path === "/rate_limit") return { resources: {}, rate: { limit: 1000, remaining: 1000 } };
  if (path === "/user") return { ...user("the-token"), email: "own-address@example.test" };
  if (path === "/search/issues") {
    return { incomplete_results: false, ...counted("items", search(world, request.searchParams.get("q")).map(issue)) };
  }
  const [, name, id, rest = ""] = path.match(/^\/(?:repos\/([^/]+\/[^/]+)|repositories\/(\d+))(?:\/(.*))?$/) ?? [];
  const repo = name ? world.repo(name) : world.repos.find(({ serial }) => serial === Number(id));
  if (!repo) return undefined;
  if (name in world.moved) return { moved: `${request.base}/repositories/${repo.serial}${rest && `/${rest}`}` };
  for (const [pattern, route] of Object.entries(routesIn(world, repo, request))) {
    const source = pattern.replaceAll(".", "\\.").replaceAll("N", "(\\d+)").replaceAll("*", "(.+)");
    const found = rest.match(new RegExp(`^${source}$`));
    if (found) return route(...found.slice(1));
  }
}
