// The manual's workflows meet the runner's schema, and its guides work as they are written.
import assert from "node:assert/strict";
import { globSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { releasedAction } from "./support/act.mjs";
import { freePort } from "./support/http.mjs";
import { everything, gatewayBinary, repository, scratch } from "./support/paths.mjs";
import { run, succeed } from "./support/process.mjs";

const read = (page) => readFileSync(join(repository, page), "utf8");

/** Each fenced block, with the name of the file that the text before it says to save it as. */
function blocksOf(text) {
  const blocks = text.matchAll(/(?<before>.*?)^```(?<language>\w+)\n(?<code>.*?)^```$/gms);
  return [...blocks].map(({ groups: { before, language, code } }) => ({
    language,
    code,
    file: before.match(/Save[\w\s]+as\s`(.+?)`/)?.[1],
  }));
}

/** A machine with `mcp-gateway` on its path. Only the guides' ports, and where npx finds the server, are changed. */
async function machine(t) {
  const [cwd, bin] = [scratch(), scratch()];
  writeFileSync(join(bin, "npx"), `#!/bin/sh\nexec node '${everything}'\n`, { mode: 0o755 });
  const env = { PATH: `${bin}:${dirname(gatewayBinary)}:${process.env.PATH}`, MCP_GATEWAY_STATE_DIR: scratch() };
  const ports = { 8400: await freePort(), 8401: await freePort() };
  const withFreePorts = (text) => text.replace(/840[01]/g, (port) => ports[port]);
  t.after(() =>
    Promise.all(["default", "practice", "hosted"].map((name) => run(gatewayBinary, ["stop", "--name", name], { env }))),
  );

  async function follow(blocks) {
    let printed = "";
    for (const { code, file } of blocks) {
      if (file) writeFileSync(join(cwd, file), withFreePorts(code));
      else printed += await succeed("bash", ["-ec", withFreePorts(code)], { cwd, env });
    }
    return printed;
  }
  return { follow, withFreePorts };
}

function stepsToTry(guide) {
  return blocksOf(read(`docs/guides/${guide}.md`).match(/^## Try it on your machine$(.*?)^## /ms)[1]);
}

for (const guide of ["mcp-json", "no-secret", "hosting"]) {
  test(`the guide ${guide}.md can be followed on loopback`, async (t) => {
    const { follow } = await machine(t);
    assert.match(await follow(stepsToTry(guide)), /^Echo: hello$/m);
  });
}

test("the workflow of the guide act.md reaches the practice server", async (t) => {
  const { follow, withFreePorts } = await machine(t);
  await follow(stepsToTry("no-secret").slice(0, 2));
  const { runWorkflow, release } = await releasedAction(t);
  const [{ code }] = blocksOf(read("docs/guides/act.md"));
  const file = join(scratch(), "try.yml");
  writeFileSync(file, withFreePorts(code).replace(/^( +)config:/m, `$1download-url: ${release.url}\n$&`));

  const job = await runWorkflow(file, { event: "workflow_dispatch" });

  job.assertPassed();
  assert.match(job.log, /Echo: hello/);
});

test("every workflow and step that is shown meets the schema of workflows", async () => {
  const shown = [
    ...globSync(["README.md", "docs/**/*.md"], { cwd: repository }).flatMap((page) => blocksOf(read(page))),
    ...globSync("examples/**/*.yml", { cwd: repository }).map((file) => ({ language: "yaml", code: read(file) })),
  ].filter(({ language, code }) => language === "yaml" && !/^(mcpServers|sandbox):/m.test(code));
  assert.ok(shown.length > 20);
  const directory = scratch();
  const job = "on: push\njobs:\n  job:\n    runs-on: ubuntu-latest\n    steps:\n";
  const validate = (workflow) => {
    writeFileSync(join(directory, "shown.yml"), workflow);
    const flags = ["--validate", "--strict", "--container-daemon-socket=-", `--workflows=${directory}`];
    return run("act", flags, { cwd: directory, env: { ACT_DISABLE_VERSION_CHECK: "1", XDG_CONFIG_HOME: scratch() } });
  };

  for (const { code } of shown) {
    const { code: status, output } = await validate(/^jobs:/m.test(code) ? code : job + code.replace(/^/gm, "      "));
    assert.equal(status, 0, `${code}\n${output}`);
  }
  assert.notEqual((await validate(`${job}      - runs: true\n`)).code, 0);
});
