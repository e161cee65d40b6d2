/** The real `gh` and Octokit, reading a GitHub in which every third item is trusted. */
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { programs, scratch } from "../paths.mjs";
import { run, succeed } from "../process.mjs";

const COUNT = 120;
const numbers = (first) => Array.from({ length: COUNT }, (_, place) => first + place);
const mark = (number) => `${number % 3 === 0 ? "GOOD" : "BAD"}-${number}`;
const trusted = (first) =>
  numbers(first)
    .filter((number) => number % 3 === 0)
    .map(mark);

function written(number) {
  const [author, association] = number % 3 === 0 ? ["member", "MEMBER"] : [`stranger${number}`, "NONE"];
  return { id: number, number, author, association, title: mark(number), body: mark(number) };
}

const comments = [written(900), written(901)];
const pull = (number) => ({ ...written(number), fork: true, sha: `${number}`.repeat(14).slice(2), diff: mark(number) });
const runOf = (id) => ({
  id,
  event: "pull_request",
  fork: id % 3 !== 0,
  author: "member",
  title: mark(id),
  job: mark(id),
  log: mark(id),
  branch: mark(id),
});

export const CONTENT = {
  repos: {
    "acme/app": {
      issues: numbers(1).map((number) => ({ ...written(number), comments })),
      pulls: numbers(201).map((number) => ({ ...pull(number), comments, reviews: [written(903), written(904)] })),
      runs: numbers(1).map(runOf),
    },
    "acme/vault": { private: true, issues: [{ ...written(3), title: "BAD-private" }] },
  },
  moved: { "acme/old-name": "acme/app" },
};

const marksIn = (text) => [...new Set(text.match(/(GOOD|BAD)-\w+/g))];

/** As gh-aw's firewall runs it: for an Enterprise Server at `localhost`. */
export async function assertGhReads(port, authority) {
  const env = {
    ...{ HOME: scratch(), GH_HOST: `localhost:${port}`, GH_REPO: "acme/app", GH_ENTERPRISE_TOKEN: "token-of-gh" },
    ...{ SSL_CERT_FILE: authority, GH_NO_UPDATE_NOTIFIER: "1", DO_NOT_TRACK: "1", GH_PAGER: "" },
  };
  const gh = (command) => run("gh", command.split(" "), { env, cwd: env.HOME });
  for (const [command, expected] of [
    ["api rate_limit", []],
    ["auth status", []],
    ["issue list --limit 200", trusted(1)],
    ["issue list --limit 200 --search is:issue --json title,author,labels,comments", ["GOOD-900", ...trusted(1)]],
    ["issue view 3", ["GOOD-3"]],
    ["issue view 3 --comments", ["GOOD-900"]],
    ["search issues words --limit 200", trusted(1)],
    ["pr list --limit 200", trusted(201)],
    ["pr list --limit 200 --search is:pr", trusted(201)],
    ["pr view 201", ["GOOD-201"]],
    ["pr view 201 --json title,commits,files,reviews,comments,statusCheckRollup", ["GOOD-201", "GOOD-900", "GOOD-903"]],
    ["pr diff 201", ["GOOD-201"]],
    ["search prs words --limit 200", trusted(201)],
    ["pr status --repo acme/app", trusted(201).slice(0, 4)],
    ["pr list --limit 200 --author @me", trusted(201)],
    ["issue list --limit 200 --assignee @me", trusted(1)],
    ["run download 3", []],
    ["run list --limit 200", trusted(1)],
    ["run view 3", ["GOOD-3"]],
    ["run view 4", []],
    ["api --paginate repos/acme/app/pulls", trusted(201)],
  ]) {
    const { code, stdout, output } = await gh(command);
    assert.equal(code, 0, `gh ${command}\n${output}`);
    assert.deepEqual(marksIn(stdout).sort(), [...expected].sort(), `gh ${command}`);
  }
  assert.equal(readFileSync(join(env.HOME, "report/report.txt"), "utf8"), "GOOD-3");
  for (const [command, reason] of [
    ["run download 4 --dir of-a-fork", /a fork or an outsider/],
    ["issue view 1", /integrity below `approved`/],
    ["pr view 202", /integrity below `approved`/],
    ["pr diff 202", /integrity below `approved`/],
    ["issue list --repo acme/vault", /not known to be public/],
    ["issue comment 3 --body words", /only GET requests and GraphQL queries/],
  ]) {
    const { code, output } = await gh(command);
    assert.deepEqual([code, marksIn(output)], [1, []], `gh ${command}\n${output}`);
    assert.match(output, reason);
  }
}

/** As gh-aw points a workflow's own steps at the proxy. */
export async function assertOctokitReads(port, authority) {
  const env = {
    GITHUB_API_URL: `https://localhost:${port}/api/v3`,
    GITHUB_TOKEN: "token-of-a-step",
    NODE_EXTRA_CA_CERTS: authority,
  };
  assert.deepEqual(JSON.parse(await succeed(process.execPath, [join(programs, "octokit-reads.mjs")], { env })), {
    issuesAndPulls: [...trusted(1), ...trusted(201)],
    pulls: trusted(201),
    runs: numbers(1).map((id) => (id % 3 === 0 ? mark(id) : null)),
    found: trusted(1),
    byGraphql: trusted(1),
    single: ["GOOD-3", 403, "GOOD-3", "GOOD-201", "GOOD-3", 403],
  });
}
