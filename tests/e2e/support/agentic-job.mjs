// The servers of a typical compiled gh-aw workflow, both in containers, and what must hold of them.
import assert from "node:assert/strict";
import { chmodSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { check, mount, wrapper } from "./gh-aw.mjs";
import { scratch, testServerBinary } from "./paths.mjs";
import { background } from "./process.mjs";

const TOKEN = "token-of-the-job-7c1d";
const GITHUB = {
  repos: {
    "acme/app": {
      issues: [
        { number: 1, title: "by-a-member", author: "maya", association: "MEMBER" },
        { number: 2, title: "by-a-stranger", author: "sam", association: "NONE" },
      ],
    },
    "acme/vault": {
      private: true,
      issues: [{ number: 1, title: "in-a-private-repository", author: "maya", association: "MEMBER" }],
    },
  },
};

const variable = (name) => `\${${name}}`;

/** `root` holds all of the job's files, and any user may write there. */
export async function agenticJob(t, image) {
  const root = scratch();
  const [workspace, logs, payloads] = ["workspace", "logs", "payloads"].map((name) => join(root, name));
  for (const directory of [root, workspace, logs, payloads]) {
    mkdirSync(directory, { recursive: true });
    chmodSync(directory, 0o777);
  }
  const world = join(root, "github.json");
  writeFileSync(world, JSON.stringify(GITHUB));
  const api = await background(t, testServerBinary, ["github-api", `--github=${world}`]);

  const env = {
    DEBUG: "*",
    GITHUB_API_URL: api.firstLine,
    GITHUB_MCP_SERVER_TOKEN: TOKEN,
    GITHUB_REPOSITORY: "acme/app",
    AGENT_WORKSPACE: workspace,
    MCP_GATEWAY_ALLOWED_MOUNT_ROOTS: `${workspace}:rw,${root}:ro`,
    MCP_GATEWAY_LOG_DIR: logs,
    MCP_GATEWAY_PAYLOAD_DIR: payloads,
    MCP_GATEWAY_PAYLOAD_SIZE_THRESHOLD: "524288",
  };
  const mcpServers = {
    github: image.server({
      entrypointArgs: ["stdio", "--github=/github.json"],
      mounts: [`${world}:/github.json:ro`],
      env: { GITHUB_PERSONAL_ACCESS_TOKEN: variable("GITHUB_MCP_SERVER_TOKEN"), GITHUB_READ_ONLY: "1" },
      "guard-policies": { "allow-only": { "min-integrity": "approved", repos: "all" } },
    }),
    safeoutputs: image.server({
      mounts: [`${variable("AGENT_WORKSPACE")}:${variable("AGENT_WORKSPACE")}:rw`],
      args: ["-w", variable("AGENT_WORKSPACE")],
      entrypoint: "sh",
      entrypointArgs: ["-c", ": >started; exec test-server stdio"],
      env: { GITHUB_REPOSITORY: variable("GITHUB_REPOSITORY") },
      "guard-policies": { "write-sink": { accept: ["*"], "sink-visibility": "public" } },
    }),
  };

  /** Runs the check, the mount and an agent's calls against `servers`, a list of `{ name, url }`. */
  async function assertServed(servers, key) {
    const { github, safeoutputs } = Object.fromEntries(servers.map(({ name, url }) => [name, url]));
    for (const { url } of servers) await check(url, key);
    assert.ok((await mount(github, key)).includes("list_issues"));
    assert.ok((await mount(safeoutputs, key)).includes("echo"));
    assert.ok(statSync(join(workspace, "started")).isFile());

    const issuesOf = async (repo) => JSON.stringify(await wrapper(github, key, "list_issues", { owner: "acme", repo }));
    const issues = await issuesOf("app");
    assert.match(issues, /by-a-member/);
    assert.doesNotMatch(issues, /by-a-stranger/);
    // The workflow's own repository is public, so no private one may be read.
    assert.doesNotMatch(await issuesOf("vault"), /in-a-private-repository/);

    const write = (tool, args, meanwhile) => wrapper(safeoutputs, key, tool, args, meanwhile);
    const slow = await write("hold", { key: "slow" }, async (ping) => {
      await write("await_hold", { key: "slow" });
      await ping();
      await write("release", { key: "slow" });
    });
    assert.deepEqual(slow.result.structuredContent, { released: "slow" });

    const { payloadPath } = JSON.parse((await write("large", { bytes: 600_000 })).result.content[0].text);
    assert.ok(payloadPath.startsWith(`${payloads}/`), payloadPath);
    assert.ok(statSync(payloadPath).size > 600_000);
  }

  function assertLogged(key) {
    const read = (name) => readFileSync(join(logs, name), "utf8");
    const records = read("rpc-messages.jsonl").trim().split("\n").map(JSON.parse);
    assert.ok(records.some(({ event, number }) => event === "difc_filtered" && number === "2"));
    assert.deepEqual(Object.keys(JSON.parse(read("tools.json")).servers).sort(), ["github", "safeoutputs"]);
    assert.match(read("gateway.md"), /safeoutputs/);
    for (const name of readdirSync(logs)) assert.ok(![key, TOKEN].some((secret) => read(name).includes(secret)), name);
  }

  return { root, env, mcpServers, assertServed, assertLogged };
}
