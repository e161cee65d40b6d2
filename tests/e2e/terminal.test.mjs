import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { stripVTControlCharacters } from "node:util";
import { gatewayBinary, scratch } from "./support/paths.mjs";
import { run, succeed } from "./support/process.mjs";
import { commandServer } from "./support/test-server.mjs";

/** What `start` writes to a real pseudo-terminal. */
async function startOnTerminal(t, variables) {
  const cwd = scratch();
  const mcpServers = {
    probe: { ...commandServer(), tools: ["echo", "pid"] },
    no: { command: "false", required: false },
  };
  writeFileSync(join(cwd, "config.json"), JSON.stringify({ mcpServers }));
  const options = { cwd, env: { RUNNER_TEMP: cwd, GATEWAY: gatewayBinary, TERM: "xterm", ...variables } };
  t.after(() => run(gatewayBinary, ["stop"], options));
  const command = 'stty cols 80 rows 24; "$GATEWAY" start --config config.json --allow-command';
  return await succeed("script", ["--quiet", "--return", "--command", command, "/dev/null"], options);
}

test("a terminal gets one line for each server, redrawn until it is ready or has failed", async (t) => {
  const written = await startOnTerminal(t, {});
  const lastFrame = stripVTControlCharacters(written.split("\x1b[2K").at(-1));
  assert.match(lastFrame, /^\s*✓ probe ready with 2 tools\s+✗ no {4}failed\s+warning: optional server/, written);
  assert.match(lastFrame, /^Gateway `default` is ready/m);
});

for (const variables of [{ TERM: "dumb" }, { GITHUB_ACTIONS: "true" }]) {
  test(`with ${Object.entries(variables)[0].join("=")}, a terminal gets plain lines`, async (t) => {
    const written = await startOnTerminal(t, variables);
    assert.match(written, /^probe: starting\r$[\s\S]*^probe: ready with 2 tools\r$/m);
    assert.ok(!written.includes("\x1b"), written);
  });
}
