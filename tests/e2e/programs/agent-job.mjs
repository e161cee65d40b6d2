// Usage: unshare --net node agent-job.mjs ENGINE
// One job on a machine with no network and no account: start the gateway for ENGINE, run that agent's
// real command line, and stop. Prints what was seen as JSON.
import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { networkInterfaces } from "node:os";
import { dirname, join } from "node:path";
import { text } from "node:stream/consumers";
import { agents } from "../support/agents.mjs";
import { gatewayBinary, repository, scratch } from "../support/paths.mjs";
import { run, succeed } from "../support/process.mjs";
import { commandServer } from "../support/test-server.mjs";

const engine = process.argv[2];
const agent = agents[engine];

assert.deepEqual(Object.keys(networkInterfaces()), [], "run this in a new network namespace");
await succeed("ip", ["link", "set", "lo", "up"]);

// There is no model. This takes the agent's request and refuses it, so that the agent ends.
const modelRequests = [];
const model = createServer(async (request, response) => {
  modelRequests.push(await text(request));
  const error = { type: "invalid_request_error", code: 400, message: "There is no model here." };
  response.writeHead(400, { "content-type": "application/json" }).end(JSON.stringify({ error }));
}).listen(0, "127.0.0.1");
await once(model, "listening");
const modelUrl = `http://127.0.0.1:${model.address().port}`;

const [home, cwd, temp] = [scratch(), scratch(), scratch()];
const jobEnv = { HOME: home, XDG_RUNTIME_DIR: undefined, RUNNER_TEMP: temp, GITHUB_ENV: join(temp, "env") };
if (agent.settings) {
  const { variable, file, content } = agent.settings;
  jobEnv[variable] = join(home, "elsewhere");
  mkdirSync(dirname(join(jobEnv[variable], file)), { recursive: true });
  writeFileSync(join(jobEnv[variable], file), content);
}
const gateway = (args, input) => succeed(gatewayBinary, args, { cwd, env: jobEnv, input });

const config = { mcpServers: { probe: { ...commandServer(), tools: ["echo", "pid"] } } };
await gateway(["start", "--config=-", "--allow-command", `--engine=${engine}`], JSON.stringify(config));
const seen = {};
const configFile = readFileSync(jobEnv.GITHUB_ENV, "utf8").match(/^MCP_GATEWAY_CONFIG=(.*)$/m)[1];
try {
  const { logDir } = JSON.parse(await gateway(["status", "--json"]));
  const listings = () => readFileSync(join(logDir, "rpc-messages.jsonl"), "utf8").split('"tools/list"').length;
  const program = join(repository, "tests/e2e/agents/node_modules/.bin", engine);
  const options = { cwd, env: { ...jobEnv, ...agent.env(modelUrl) }, timeout: 90_000 };
  const before = listings();
  seen.output = (await run(program, agent.args(configFile, modelUrl), options)).output;
  seen.listedTools = listings() > before;
  seen.sentToModel = modelRequests.join("\n");
} finally {
  await gateway(["stop"]);
  model.close().closeAllConnections();
}
seen.leftBehind = existsSync(configFile) ? readFileSync(configFile, "utf8") : null;
console.log(JSON.stringify(seen));
