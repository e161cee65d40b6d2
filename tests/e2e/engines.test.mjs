import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { releasedAction, stopStep } from "./support/act.mjs";
import { agents } from "./support/agents.mjs";
import { programs, scratch } from "./support/paths.mjs";
import { succeed } from "./support/process.mjs";
import { commandServer } from "./support/test-server.mjs";

const isolation = process.getuid() === 0 ? ["--net"] : ["--net", "--map-root-user"];

for (const [engine, { settings }] of Object.entries(agents)) {
  test(`the real ${engine} loads our config and calls a tool through the gateway`, async () => {
    const job = [process.execPath, join(programs, "agent-job.mjs"), engine];
    const { output, echoed, leftBehind } = JSON.parse(await succeed("unshare", [...isolation, ...job]));
    assert.deepEqual(echoed, [{ text: "there and back" }], output);
    assert.equal(leftBehind, settings?.content ?? null);
  });
}

test("the engine input writes the config, later steps call tools, and stop cleans up", async (t) => {
  const { runJob, gatewayStep } = await releasedAction(t);
  const home = scratch();
  const config = { mcpServers: { probe: commandServer() } };
  const job = await runJob(
    [
      gatewayStep({ config, engine: "codex", "allow-command": true }),
      { run: 'cp "$MCP_GATEWAY_CONFIG" "$RESULTS/config"; mcp-gateway call probe echo >"$RESULTS/called"' },
      stopStep(),
      { run: 'ls -A "$CODEX_HOME" >"$RESULTS/left"' },
    ],
    { env: { CODEX_HOME: home } },
  );
  job.assertPassed();
  assert.match(job.result("config"), /^\[mcp_servers\.probe\]$/m);
  assert.equal(job.result("called"), "echoed");
  assert.equal(job.result("left"), "");
  assert.match(job.log, /probe: ready with \d+ tools/);
  assert.match(job.log, /<code>echo<\/code> \| 1 \| 0 \| 0 \|/);
});
