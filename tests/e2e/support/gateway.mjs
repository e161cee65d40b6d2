import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { callTool } from "./client.mjs";
import { gatewayBinary, scratch } from "./paths.mjs";
import { launch, run } from "./process.mjs";

/** Reads `NAME=VALUE` and `NAME<<DELIMITER` entries, as the runner does. */
function readOutputs(file) {
  const entries = readFileSync(file, "utf8").matchAll(/^([\w-]+)(?:=(.*)|<<(.+)\n([\s\S]*?)\n\3)$/gm);
  return Object.fromEntries([...entries].map(([, name, line, , lines]) => [name, line ?? lines]));
}

/**
 * Runs `start` as one job of its own, and `stop` when the test ends. A config is an object or text.
 * `meanwhile` gets the process while it runs.
 */
export async function tryStart(t, config, { args = [], env = {}, meanwhile } = {}) {
  const directory = scratch();
  const outputFile = join(directory, "outputs");
  writeFileSync(outputFile, "");
  const name = `--name=${randomUUID()}`;
  const jobEnv = { RUNNER_TEMP: directory, GITHUB_OUTPUT: outputFile, ...env };
  const stop = () => run(gatewayBinary, ["stop", name], { env: jobEnv });
  const input = typeof config === "string" ? config : JSON.stringify(config);
  const { child, finished } = launch(gatewayBinary, ["start", "--config=-", name, ...args], { env: jobEnv, input });
  t.after(() => {
    child.kill();
    return stop();
  });
  await meanwhile?.(child);
  return { ...(await finished), outputs: readOutputs(outputFile), stop };
}

export async function startGateway(t, config, options) {
  const { code, output, outputs, stop } = await tryStart(t, config, options);
  assert.equal(code, 0, output);
  const { mcpServers } = JSON.parse(readFileSync(outputs["config-file"], "utf8"));
  return {
    url: outputs.url,
    key: outputs["gateway-api-key"],
    pid: Number(outputs["gateway-pid"]),
    servers: mcpServers,
    call: (server, tool, args) => callTool(mcpServers[server], tool, args),
    /** The text as the test server sends it back. */
    echo: async (server, text) => (await callTool(mcpServers[server], "echo", { text })).text,
    stop,
  };
}
