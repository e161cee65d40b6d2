// GraphQL through the proxy, against an API that executes it with GitHub's published schema.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { getIntrospectionQuery } from "graphql";
import { githubApi } from "./support/github/api.mjs";
import { execute } from "./support/github/graphql.mjs";
import { startProxy } from "./support/github/proxy.mjs";

const APPROVED = { repos: "public", "min-integrity": "approved" };
const FORK_SHA = "f".repeat(40);
const by = (author, text, more) => ({
  author,
  association: author === "member" ? "MEMBER" : "NONE",
  title: text,
  body: text,
  ...more,
});
const CONTENT = {
  repos: {
    "acme/app": {
      files: { "a.md": "GOOD-file" },
      issues: [
        by("member", "GOOD-1", {
          number: 1,
          parent: "acme/app#2",
          formerBody: "BAD-edited-away",
          comments: [by("member", "GOOD-c"), by("stranger", "BAD-c")],
        }),
        by("stranger", "BAD-2", { number: 2 }),
      ],
      pulls: [
        by("stranger", "BAD-3", {
          number: 3,
          fork: true,
          sha: FORK_SHA,
          diff: "BAD-diff",
          threads: [[by("member", "GOOD-r", { id: 7 })]],
        }),
      ],
    },
    "acme/vault": { private: true, issues: [by("member", "BAD-private", { number: 1 })] },
  },
};
const APP = 'repository(owner: "acme", name: "app")';

async function proxied(t, policy = APPROVED, content = CONTENT) {
  const api = await githubApi(t, content);
  const idOf = (body) => [...api.world.nodes.values()].find((node) => node.body === body).nodeId;
  return { api, idOf, ...(await startProxy(t, api, policy)) };
}

test("a reply with nothing to withhold is what GitHub would have given", async (t) => {
  const { api, graphql } = await proxied(t);
  for (const query of [
    `{ ${APP} { __typename issue(number: 1) { ...F author { login } } defaultBranchRef { target { ... on Commit { file(path: "a.md") { object { ... on Blob { text } } } } } } } }
     fragment F on Issue { title number: body # a comment, with a } in it
       labels(first: 1) { totalCount } }`,
    `{ ${APP} { object(expression: """main:a.md""") { ... on Blob { text } } label(name: "🚀 \\"x\\" \\u00e9") { name } } rateLimit { cost } }`,
    "{ nothing }",
    getIntrospectionQuery(),
  ]) {
    const withoutPlaces = (reply) =>
      JSON.stringify(reply, (key, value) => (key === "locations" && value[0]?.line ? undefined : value));
    assert.equal(withoutPlaces(await graphql(query)), withoutPlaces({ ...(await execute(api.world, { query })) }));
  }
});

test("a filtered list keeps its shape, and a query of a known form is sent once", async (t) => {
  const { api, graphql } = await proxied(t);
  const query = `{ ${APP} { all: issues(first: 5) { n: totalCount pageInfo { endCursor }
    nodes { title parent { title } } edges { cursor x: node { comments(first: 5) { totalCount nodes { body } } } } } } }`;
  const all = {
    n: 1,
    pageInfo: { endCursor: "2" },
    nodes: [{ title: "GOOD-1", parent: null }],
    edges: [{ cursor: "1", x: { comments: { totalCount: 1, nodes: [{ body: "GOOD-c" }] } } }],
  };
  assert.deepEqual(await graphql(query), { data: { repository: { all } } });
  api.requests.length = 0;
  assert.deepEqual(await graphql(query), { data: { repository: { all } } });
  assert.equal(api.requests.length, 1);
});

test("an item that was asked for by name becomes null, with the reason", async (t) => {
  const { graphql, idOf } = await proxied(t);
  const { data, errors } = await graphql(`{ ${APP} { issue(number: 2) { title } } viewer { login email } }`);
  assert.deepEqual(data, { repository: { issue: null }, viewer: { login: "the-token", email: null } });
  assert.deepEqual(
    errors.map(({ path }) => path),
    [
      ["repository", "issue"],
      ["viewer", "email"],
    ],
  );
  assert.match(errors[0].message, /integrity below `approved`.*trusted-users/);
  const variables = { ids: [idOf("BAD-2"), idOf("GOOD-1")] };
  const byId = await graphql("query($ids: [ID!]!) { nodes(ids: $ids) { ... on Issue { title } } }", { variables });
  assert.deepEqual(byId, { data: { nodes: [null, { title: "GOOD-1" }] } });
});

test("a field without a rule is null, with an error at its place in the filtered reply", async (t) => {
  const content = structuredClone(CONTENT);
  content.repos["acme/app"].issues.reverse();
  const { graphql } = await proxied(t, APPROVED, content);
  const { data, errors } = await graphql(
    `{ ${APP} { issues(first: 5) { nodes { title userContentEdits(first: 1) { nodes { diff } } } } } }`,
  );
  assert.deepEqual(data.repository.issues.nodes, [{ title: "GOOD-1", userContentEdits: { nodes: [{ diff: null }] } }]);
  assert.deepEqual(
    errors.map(({ path }) => path.join(".")),
    ["repository.issues.nodes.0.userContentEdits.nodes.0.diff"],
  );
  assert.match(errors[0].message, /no rule/);
});

test("an issue of another repository passes by its author's standing in the one that was asked for", async (t) => {
  const owned = (author, text, number, more) => by(author, text, { number, association: "OWNER", ...more });
  const elsewhere = {
    "rando/notes": {
      issues: [
        owned("rando", "BAD-owner", 1),
        owned("rando", "BAD-own-label", 2, { labels: ["safe"] }),
        by("github-actions[bot]", "BAD-own-bot", { number: 3 }),
        by("friend", "GOOD-trusted-user", { number: 4, association: "COLLABORATOR" }),
      ],
      pulls: [owned("rando", "BAD-own-merge", 5, { merged: true })],
    },
    "writer/notes": { issues: [owned("writer", "GOOD-writer", 1)] },
    "acme/docs": {
      issues: [
        by("member", "GOOD-member", { number: 1 }),
        by("rando", "BAD-collaborator-there", { number: 2, association: "COLLABORATOR" }),
        by("rando", "GOOD-labelled", { number: 3, labels: ["safe"] }),
      ],
    },
  };
  const all = Object.entries(elsewhere).flatMap(([name, { issues, pulls = [] }]) =>
    [...issues, ...pulls].map(({ number, title }) => [`${name}#${number}`, title]),
  );
  const issues = [by("member", "t", { number: 1, mentions: all.map(([name]) => name) })];
  const content = { repos: { "acme/app": { issues, roles: { writer: "write" } }, ...elsewhere } };
  const policy = { ...APPROVED, "approval-labels": ["safe"], "trusted-users": ["friend"] };
  const { url, graphql, logs } = await proxied(t, policy, content);
  const mentions = `timelineItems(first: 20) { nodes { ... on CrossReferencedEvent { source { ... on Comment { body } } } } }`;
  const expected = all.map(([, title]) => title).filter((title) => title.startsWith("GOOD"));
  for (const reply of [
    await graphql(`{ ${APP} { issue(number: 1) { ${mentions} } } }`),
    await (await fetch(`${url}/repos/acme/app/issues/1/timeline`)).json(),
  ]) {
    assert.deepEqual([...new Set(JSON.stringify(reply).match(/(GOOD|BAD)[\w-]+/g))], expected);
  }
  assert.doesNotMatch(readFileSync(join(logs, "rpc-messages.jsonl"), "utf8"), /rando\/notes/);
  const named = await graphql(`{ ${APP} { owner { repository(name: "docs") { issue(number: 2) { title } } } } }`);
  assert.equal(named.data.repository.owner.repository.issue.title, "BAD-collaborator-there");
});

test("a stranger's repository that one is made from shows its name and its numbers, and nothing else", async (t) => {
  const upstream = {
    description: "BAD-description",
    issues: [by("rando", "BAD", { number: 1, association: "OWNER" })],
  };
  const content = { repos: { "acme/app": { parent: "rando/base" }, "rando/base": upstream } };
  const { graphql } = await proxied(t, APPROVED, content);
  const { data, errors } = await graphql(
    `{ ${APP} { parent { nameWithOwner forkCount description issues(first: 1) { nodes { title } } } } }`,
  );
  assert.deepEqual(data.repository.parent, {
    nameWithOwner: "rando/base",
    forkCount: 0,
    description: null,
    issues: null,
  });
  assert.deepEqual(
    errors.map(({ path }) => path.at(-1)),
    ["issues"],
  );
});

test("no way of asking hides an item", async (t) => {
  const { api, graphql, idOf } = await proxied(t);
  const blob = "{ ... on Blob { text } }";
  for (const [query, more] of [
    [`{ ${APP} { issue(number: 2) { title author: editor { login } authorAssociation: state __typename: title } } }`],
    [`query($no: Boolean = true) { ${APP} { issue(number: 2) { title ... @skip(if: $no) { author { login } } } } }`],
    [
      `query A { rateLimit { cost } } query B { ${APP} { ...F } } fragment F on Repository { issue(number: 2) { title } }`,
      { operationName: "B" },
    ],
    [`{ node(id: "${idOf("BAD-c")}") { ... on Comment { body userContentEdits(first: 1) { nodes { diff } } } } }`],
    [`{ node(id: "${idOf("GOOD-r")}") { ... on PullRequestReviewComment { body: diffHunk pullRequest { title } } } }`],
    [`{ node(id: "C_acme/app_${FORK_SHA}") { ... on Commit { message } } }`],
    [`{ resource(url: "https://github.com/acme/app/issues/2") { ... on Issue { title } } }`],
    [`query($e: String) { ${APP} { object(expression: $e) ${blob} } }`, { variables: { e: "refs/pull/3/head:a.md" } }],
    [`query($e: String = "${FORK_SHA}:a.md") { ${APP} { object(expression: $e) ${blob} } }`],
    [
      `query($e: String = "main:a.md") { ${APP} { object(expression: $e) ${blob} } }`,
      { variables: `{"e":"${FORK_SHA}:a.md"}` },
    ],
    [`{ ${APP} { object(expression: "refs/pull/\\u0033/head:a.md") ${blob} } }`],
    [`{ ${APP} { ref(qualifiedName: "refs/pull/3/head") { target { ... on Commit { message } } } } }`],
    [`{ ${APP} { owner { repository(name: "vault") { tempCloneToken issues(first: 5) { nodes { title } } } } } }`],
    [`{ search(query: "a", type: ISSUE, first: 9) { nodes { ... on Issue { title } ... on PullRequest { title } } } }`],
    ["{ me: viewer { login: email } }"],
    [`{ ${APP} { issue(number: 1) { userContentEdits(first: 1) { nodes { diff } } } } }`],
    [
      `{ ${APP} { object(expression: "main") { ... on Commit { checkSuites(first: 1) { nodes { workflowRun { workflow {
        runs(first: 1) { nodes { checkSuite { checkRuns(first: 1) { nodes { name } } } } } } } } } } } } }`,
    ],
  ]) {
    const variables = typeof more?.variables === "string" ? JSON.parse(more.variables) : more?.variables;
    const secret = /BAD-|clone-token|own-address/;
    assert.match(JSON.stringify(await execute(api.world, { query, ...more, variables })), secret, query);
    const reply = await graphql(query, more);
    assert.ok(reply.data, JSON.stringify(reply));
    assert.doesNotMatch(JSON.stringify(reply), secret, query);
  }
});

test("a count that spans repositories is withheld unless the policy allows them all", async (t) => {
  const query = `{ wide: search(query: "org:acme", type: ISSUE, first: 1) { issueCount }
    narrow: search(query: "repo:acme/app", type: ISSUE, first: 1) { issueCount }
    organization(login: "acme") { repositories(first: 5) { totalCount nodes { name } } } }`;
  const countsUnder = async (repos) => {
    const { data, errors } = await (await proxied(t, { ...APPROVED, repos })).graphql(query);
    const { totalCount, nodes } = data.organization.repositories;
    return [data.wide.issueCount, data.narrow.issueCount, totalCount, nodes.length, errors];
  };
  assert.deepEqual(await countsUnder("public"), [null, 3, null, 1, undefined]);
  assert.deepEqual(await countsUnder("all"), [4, 3, 2, 2, undefined]);
});

test("the fields that each type is judged by are in the schema", async (t) => {
  const { api, graphql } = await proxied(t, { repos: "all", "min-integrity": "none" });
  const types =
    "Repository Issue PullRequest Discussion IssueComment CommitComment PullRequestReview PullRequestReviewComment DiscussionComment Release ProjectV2 ProjectV2Item Gist Commit Tree Blob Tag Ref";
  const ids = types.split(" ").map((type) => `bare:${type}`);
  await graphql("query($ids: [ID!]!) { nodes(ids: $ids) { id } }", { variables: { ids } });
  const [, { graphql: probing, errors }] = api.requests;
  assert.deepEqual(errors, []);
  for (const type of types.split(" ")) assert.ok(probing.query.includes(`... on ${type} {`), type);
});

test("reactions are fetched when the policy needs them, together", async (t) => {
  const [before, after] = ["2026-01-01T00:00:00Z", "2026-02-01T00:00:00Z"];
  const cases = [
    ["GOOD-endorsed", "stranger", [{ content: "HEART", by: "writer" }]],
    ["BAD-by-a-stranger", "stranger", [{ content: "HEART", by: "other" }]],
    ["BAD-by-a-triager", "stranger", [{ content: "HEART", by: "sorter" }]],
    ["BAD-other-reaction", "stranger", [{ content: "EYES", by: "writer" }]],
    ["BAD-edited-since", "stranger", [{ content: "HEART", by: "writer", at: before }], { editedAt: after }],
    ["BAD-disapproved", "member", [{ content: "THUMBS_DOWN", by: "writer" }]],
    [
      "BAD-both",
      "stranger",
      [
        { content: "HEART", by: "writer" },
        { content: "THUMBS_DOWN", by: "writer" },
      ],
    ],
    ["GOOD-heckled", "member", [{ content: "THUMBS_DOWN", by: "other" }]],
    ["BAD-blocked", "mallory", [{ content: "HEART", by: "writer" }]],
  ];
  const issues = cases.map(([title, author, reactions, more], place) =>
    by(author, title, { number: place + 1, reactions, ...more }),
  );
  const content = { repos: { "acme/app": { issues, roles: { writer: "write", sorter: "triage" } } } };
  const policy = {
    ...APPROVED,
    "endorsement-reactions": ["heart"],
    "disapproval-reactions": ["THUMBS_DOWN"],
    "blocked-users": ["mallory"],
  };
  const expected = ["GOOD-endorsed", "GOOD-heckled"];

  const { api, url, graphql } = await proxied(t, policy, content);
  assert.deepEqual(
    (await (await fetch(`${url}/repos/acme/app/issues`)).json()).map(({ title }) => title),
    expected,
  );
  assert.deepEqual(
    api.requests.filter(({ path }) => /reactions|permission/.test(path)),
    [],
  );
  const { data } = await graphql(`{ ${APP} { issues(first: 20) { nodes { title } } } }`);
  assert.deepEqual(
    data.repository.issues.nodes.map(({ title }) => title),
    expected,
  );

  const without = await proxied(t, APPROVED, content);
  await fetch(`${without.url}/repos/acme/app/issues`);
  assert.doesNotMatch(JSON.stringify(without.api.requests), /reactions/);
});
