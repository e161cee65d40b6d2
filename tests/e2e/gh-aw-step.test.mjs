// The action in a compiled gh-aw workflow: in place of its gateway step, and beside that gateway.
import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { expression, releasedAction, stopStep } from "./support/act.mjs";
import { agenticJob } from "./support/agentic-job.mjs";
import { tryStart } from "./support/gateway.mjs";
import { check, healthy, stop, wrapper } from "./support/gh-aw.mjs";
import { testImage } from "./support/image.mjs";
import { githubIssuer, protectedServer } from "./support/oidc.mjs";
import { gatewayBinary, repository, scratch } from "./support/paths.mjs";
import { background, isRunning, succeed } from "./support/process.mjs";
import { commandServer } from "./support/test-server.mjs";

const image = await testImage();
after(image.remove);

const readJson = (...path) => JSON.parse(readFileSync(join(...path), "utf8"));

test("start --gh-aw serves gh-aw's later steps from its outputs and files", async (t) => {
  const job = await agenticJob(t, image);
  const marker = join(job.root, "marker");
  const env = { ...job.env, RUNNER_TEMP: job.root, MCP_GATEWAY_STARTUP_MARKER: marker };

  const { code, output, outputs } = await tryStart(t, image.config(job.mcpServers), { args: ["--gh-aw=claude"], env });

  assert.equal(code, 0, output);
  const { "gateway-port": port, "gateway-agent-id": key, "gateway-pid": pid } = outputs;
  await healthy(port, () => assert.ok(isRunning(pid)));
  assert.ok(existsSync(marker));
  await job.assertServed(readJson(job.root, "gh-aw/mcp-cli/manifest.json").servers, key);

  const { url, headers } = readJson(job.root, "gh-aw/mcp-config/mcp-servers.json").mcpServers.safeoutputs;
  assert.equal((await wrapper(url, headers.Authorization, "env", {})).result.structuredContent.HOME, "/tmp");
  const users = await image.podman("inspect", "--format={{.Config.User}}", ...(await image.containers()));
  assert.deepEqual(users.split("\n").filter(Boolean), [`${process.geteuid()}:${process.getegid()}`]);

  await stop(port, key, pid);
  job.assertLogged(key);
  assert.deepEqual(await image.containers(), []);
});

test("the action's gh-aw input leaves the engine's config for a later step", async (t) => {
  const { runJob, gatewayStep } = await releasedAction(t);
  const directory = scratch();
  const env = { MCP_GATEWAY_STARTUP_MARKER: join(directory, "marker"), MCP_GATEWAY_LOG_DIR: join(directory, "logs") };
  const inputs = { config: { mcpServers: { local: commandServer() } }, "allow-command": "true", "gh-aw": "claude" };
  const job = await runJob([
    { ...gatewayStep(inputs, "start-mcp-gateway"), env },
    {
      run: 'cp "$RUNNER_TEMP/gh-aw/mcp-config/mcp-servers.json" "$RESULTS"; echo "$PORT" >"$RESULTS/port"',
      env: { PORT: expression("steps.start-mcp-gateway.outputs.gateway-port") },
    },
    stopStep(),
  ]);
  job.assertPassed();
  assert.equal(job.json("mcp-servers.json").mcpServers.local.url, `http://localhost:${job.result("port")}/mcp/local`);
  assert.ok(existsSync(env.MCP_GATEWAY_STARTUP_MARKER));
});

test("a workflow's own gateway reaches an OIDC-protected server through the step's", async (t) => {
  const github = await githubIssuer(t);
  const docs = await protectedServer(t, github.issuer);
  const { outputs } = await tryStart(t, { mcpServers: { docs } }, { env: github.env });

  const entry = {
    type: "http",
    url: `${outputs.url}/mcp/docs`,
    headers: { Authorization: outputs["gateway-api-key"] },
  };
  const gateway = { port: 8080, domain: "awmg-mcpg", apiKey: "key-of-the-agent-41b9" };
  const args = ["--config-stdin", "--listen=127.0.0.1:0", `--log-dir=${scratch()}`];
  const input = JSON.stringify({ mcpServers: { docs: entry }, gateway });
  const { url } = JSON.parse((await background(t, gatewayBinary, args, { input })).firstLine).mcpServers.docs;

  await check(url, gateway.apiKey);
  assert.equal((await wrapper(url, gateway.apiKey, "whoami", {})).result.structuredContent.aud, docs.url);
});

test("the gateway would run each example's config", async () => {
  const env = { GITHUB_MCP_SERVER_TOKEN: "token", GITHUB_WORKSPACE: "/work", RUNNER_TEMP: "/temp" };
  for (const name of ["front-matter-step.md", "start-step.yml"]) {
    const text = readFileSync(join(repository, "examples/gh-aw", name), "utf8");
    const [, , input] = text.match(/^( +)config: \|\n((?:\1 .*\n)+)/m);
    const verdict = JSON.parse(
      await succeed(gatewayBinary, ["validate", "--config=-", "--format=json"], { env, input }),
    );
    assert.deepEqual([verdict.runnable, verdict.diagnostics], [true, []], name);
  }
});
