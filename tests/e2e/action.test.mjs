// The action's main job, under act: install, start, and a later step calls a tool.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { callStep, expression, releasedAction, runner, stopStep } from "./support/act.mjs";
import { freePort } from "./support/http.mjs";
import { testImage } from "./support/image.mjs";
import { githubIssuer, protectedServer } from "./support/oidc.mjs";
import { gatewayBinary, repository, scratch } from "./support/paths.mjs";
import { isRunning } from "./support/process.mjs";
import { archiveName, copyOfAction, version } from "./support/release.mjs";
import { commandServer } from "./support/test-server.mjs";

const permissions = { "id-token": "write" };
const localServer = { config: { mcpServers: { local: commandServer() } }, "allow-command": "true" };

function saveOutputsStep(id = "gateway") {
  const env = { OUTPUTS: expression(`toJSON(steps.${id}.outputs)`) };
  return { run: `printenv OUTPUTS >"$RESULTS/${id}"`, env };
}

test("a later step calls an OIDC-protected server and a container through the downloaded gateway", async (t) => {
  const { runJob, gatewayStep, release } = await releasedAction(t);
  const github = await githubIssuer(t);
  const docs = await protectedServer(t, github.issuer);
  const image = await testImage();
  t.after(image.remove);

  const steps = [
    gatewayStep({ config: image.config({ docs, boxed: image.server() }) }),
    callStep("claims", "docs", "whoami"),
    callStep("echo", "boxed", "echo", { text: "from a container" }),
    stopStep(),
  ];
  const job = await runJob(steps, { permissions, env: github.env });

  job.assertPassed();
  assert.deepEqual(
    release.downloads.map(({ path }) => path),
    [`/${archiveName}`],
  );
  const { iss, aud, repository } = job.json("claims");
  assert.deepEqual({ iss, aud, repository }, { iss: github.issuer, aud: docs.url, repository: "octo-org/octo-repo" });
  assert.equal(job.json("echo").text, "from a container");
  assert.deepEqual(await image.containers(), []);
  for (const secret of [...github.issued, github.env.ACTIONS_ID_TOKEN_REQUEST_TOKEN]) {
    assert.ok(!job.log.includes(secret), job.log);
  }
});

test("local-oidc gives tokens that a server verifies through discovery, and says that it is on", async (t) => {
  const { runJob, gatewayStep } = await releasedAction(t);
  const port = await freePort();
  const issuer = `http://127.0.0.1:${port}`;
  const docs = await protectedServer(t, issuer);

  const job = await runJob([
    gatewayStep({ config: { mcpServers: { docs } }, "local-oidc": port }),
    saveOutputsStep(),
    callStep("claims", "docs", "whoami"),
    stopStep(),
  ]);

  job.assertPassed();
  const { iss, aud, sub } = job.json("claims");
  assert.deepEqual(
    { iss, aud, sub },
    { iss: issuer, aud: docs.url, sub: "repo:octo-org/octo-repo:ref:refs/heads/main" },
  );
  assert.equal(job.json("gateway")["local-oidc-issuer"], issuer);
  assert.match(job.log, /::warning.*local/i);
});

test("later steps get the outputs, two variables and the binary, but the key only by asking", async (t) => {
  const { runJob, gatewayStep } = await releasedAction(t);
  const port = await freePort();

  const job = await runJob([
    gatewayStep({ ...localServer, port }),
    saveOutputsStep(),
    { run: 'env >"$RESULTS/env"; mcp-gateway --version >"$RESULTS/version"' },
    { run: 'test -d "$LOGS"', env: { LOGS: expression("steps.gateway.outputs.log-dir") } },
    { run: 'echo "the key is $KEY"', env: { KEY: expression("steps.gateway.outputs.gateway-api-key") } },
    stopStep(),
  ]);

  job.assertPassed();
  const outputs = job.json("gateway");
  const key = outputs["gateway-api-key"];
  assert.equal(outputs.url, `http://127.0.0.1:${port}`);
  assert.equal(outputs["gateway-domain"], "localhost");
  assert.equal(outputs["gateway-port"], String(port));
  assert.equal(outputs["gateway-agent-id"], key);
  const env = job.result("env").split("\n");
  assert.ok(env.includes(`MCP_GATEWAY_URL=${outputs.url}`));
  assert.ok(env.includes(`MCP_GATEWAY_CONFIG=${outputs["config-file"]}`));
  assert.ok(!job.result("env").includes(key));
  assert.match(job.log, /the key is \*\*\*/);
  assert.ok(!job.log.includes(key), job.log);
  assert.equal(job.result("version"), `mcp-gateway ${version}`);
});

test("an inline config stays text, and is in no file, nor in the gateway's arguments or environment", async (t) => {
  const { runJob, gatewayStep } = await releasedAction(t);
  const value = `inline-marker "quoted" $(exit 1) \`exit 1\` %s \\n\nsecond line`;
  const local = { ...commandServer(), env: { VALUE: value } };

  const job = await runJob([
    gatewayStep({ ...localServer, config: { mcpServers: { local } } }),
    callStep("value", "local", "env"),
    {
      // The brackets keep this script, which is itself a file there, from matching.
      run: 'grep -rl "inline-[m]arker" "$RUNNER_TEMP" /proc/"$PID"/{cmdline,environ} >"$RESULTS/found" || test $? = 1',
      env: { PID: expression("steps.gateway.outputs.gateway-pid") },
    },
    stopStep(),
  ]);

  job.assertPassed();
  assert.equal(job.json("value").VALUE, value);
  assert.equal(job.result("found"), "");
});

test("config-file and binary start a gateway with no download and no digest", async () => {
  const file = join(scratch(), "my config.yml");
  writeFileSync(file, `mcpServers:\n  local: ${JSON.stringify(commandServer())}\n`);
  const inputs = { binary: "my-gateway", "config-file": file, "allow-command": true, listen: "127.0.0.1:0" };

  const job = await runner(copyOfAction()).runJob([
    { run: 'cp "$BINARY" my-gateway', env: { BINARY: gatewayBinary } },
    { uses: "org/mcp-gateway-action@v1", with: inputs },
    callStep("echo", "local", "echo", { text: "hello" }),
    stopStep(),
  ]);

  job.assertPassed();
  assert.equal(job.json("echo").text, "hello");
});

test("two gateways run in one job, and stop ends only the one that it names", async (t) => {
  const { runJob, gatewayStep } = await releasedAction(t);
  function callOn(id) {
    const step = callStep(`echo-${id}`, "local", "echo", { text: id });
    const env = { ...step.env, CONFIG: expression(`steps.${id}.outputs.config-file`) };
    return { run: `MCP_GATEWAY_CONFIG=$CONFIG ${step.run}`, env };
  }

  const job = await runJob([
    gatewayStep({ ...localServer, name: "first" }, "first"),
    gatewayStep({ ...localServer, name: "second" }, "second"),
    saveOutputsStep("first"),
    saveOutputsStep("second"),
    callOn("second"),
    stopStep("second"),
    { run: '! curl --silent "$URL/health"', env: { URL: expression("steps.second.outputs.url") } },
    callOn("first"),
    stopStep("first"),
  ]);

  job.assertPassed();
  const [first, second] = ["first", "second"].map((id) => job.json(id));
  assert.notEqual(first.url, second.url);
  assert.notEqual(first["gateway-api-key"], second["gateway-api-key"]);
  assert.deepEqual([job.json("echo-first").text, job.json("echo-second").text], ["first", "second"]);
  assert.deepEqual([first["gateway-pid"], second["gateway-pid"]].filter(isRunning), []);
});

test("stop frees the port after a failed step, so the next job on the machine can take it", async (t) => {
  const { runJob, gatewayStep } = await releasedAction(t);
  const start = gatewayStep({ ...localServer, port: await freePort() });

  const failed = await runJob([start, { run: 'echo "::error::the agent failed"; exit 1' }, stopStep()]);
  failed.assertFailedWith(/the agent failed/);
  (await runJob([start, stopStep()])).assertPassed();
});

test("stop passes when the gateway was never installed, or is already stopped", async (t) => {
  const { runJob, gatewayStep } = await releasedAction(t);
  (await runJob([stopStep(), gatewayStep(localServer), stopStep(), stopStep()])).assertPassed();
});

test("the OIDC example runs under act", async (t) => {
  const { runWorkflow, release } = await releasedAction(t);
  const port = await freePort();
  const docs = await protectedServer(t, `http://127.0.0.1:${port}`);
  // Only the download's address and the issuer's port are changed.
  const file = join(scratch(), "oidc.yml");
  const example = readFileSync(join(repository, "examples/oidc.yml"), "utf8");
  writeFileSync(
    file,
    example.replace("8401", port).replace(/^( +)config:/m, `$1download-url: ${release.url}\n$1config:`),
  );

  const job = await runWorkflow(file, { event: "workflow_dispatch", args: [`--var=DOCS_MCP_URL=${docs.url}`] });

  job.assertPassed();
  assert.match(job.log, /"docs":\s*\{[^}]*"status":\s*"running"/);
});
