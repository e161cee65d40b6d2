// Usage: unshare --net node agent-job.mjs ENGINE
// One job on a machine with no network and no account: start the gateway for ENGINE, run that agent's
// real command line, and stop. Prints what was seen as JSON.
import assert from "node:assert/strict";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { networkInterfaces } from "node:os";
import { dirname, join } from "node:path";
import { agents } from "../support/agents.mjs";
import { scriptedModel } from "../support/model.mjs";
import { gatewayBinary, repository, scratch } from "../support/paths.mjs";
import { run, succeed } from "../support/process.mjs";
import { commandServer } from "../support/test-server.mjs";

const engine = process.argv[2];
const agent = agents[engine];

assert.deepEqual(Object.keys(networkInterfaces()), [], "run this in a new network namespace");
await succeed("ip", ["link", "set", "lo", "up"]);

const model = await scriptedModel();
const [home, cwd, temp] = [scratch(), scratch(), scratch()];
const jobEnv = {
  HOME: home,
  XDG_RUNTIME_DIR: undefined,
  TMPDIR: scratch(),
  RUNNER_TEMP: temp,
  GITHUB_ENV: join(temp, "env"),
};
if (agent.settings) {
  const { variable, file, content } = agent.settings;
  jobEnv[variable] = join(home, "elsewhere");
  mkdirSync(dirname(join(jobEnv[variable], file)), { recursive: true });
  writeFileSync(join(jobEnv[variable], file), content);
}
const gateway = (args, input) => succeed(gatewayBinary, args, { cwd, env: jobEnv, input });

const config = { mcpServers: { probe: { ...commandServer(), tools: ["echo", "received"] } } };
await gateway(["start", "--config=-", "--allow-command", `--engine=${engine}`], JSON.stringify(config));
const seen = {};
const configFile = readFileSync(jobEnv.GITHUB_ENV, "utf8").match(/^MCP_GATEWAY_CONFIG=(.*)$/m)[1];
try {
  const program = join(repository, "tests/e2e/agents/node_modules/.bin", engine);
  const options = { cwd, env: { ...jobEnv, ...agent.env(model.url) }, timeout: 90_000 };
  seen.output = (await run(program, agent.args(configFile, model.url), options)).output;
  const { messages } = JSON.parse(await gateway(["call", "probe", "received"]));
  seen.echoed = messages.filter(({ params }) => params?.name === "echo").map(({ params }) => params.arguments);
} finally {
  await gateway(["stop"]);
  model.close();
}
seen.leftBehind = existsSync(configFile) ? readFileSync(configFile, "utf8") : null;
console.log(JSON.stringify(seen));
