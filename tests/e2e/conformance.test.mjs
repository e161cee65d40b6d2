import assert from "node:assert/strict";
import { test } from "node:test";
import { failures, passes, requiredScenarios, runSuite } from "./support/conformance.mjs";
import { startGateway } from "./support/gateway.mjs";
import { testServerBinary } from "./support/paths.mjs";
import { background } from "./support/process.mjs";
import { commandServer } from "./support/test-server.mjs";

/** What a handshake-era server has no way to say, so that no bridge could pass it on. */
const UNBRIDGEABLE = {
  "input-required-result-basic-elicitation": "expects the key `user_name`, and the server's request has no key",
  "input-required-result-multiple-input-requests": "expects three requests at once, and the server asks one by one",
  "input-required-result-capability-check": "the server sees the gateway's capabilities, not this request's",
  "server-stateless": "the same: two of its checks expect the server to miss a capability",
};

const REVISIONS = [
  { revision: "2025-11-25", required: 30, era: "handshake", otherEra: "stateless", unbridgeable: {} },
  { revision: "2026-07-28", required: 37, era: "stateless", otherEra: "handshake", unbridgeable: UNBRIDGEABLE },
];

async function httpServer(t, era) {
  const { firstLine } = await background(t, testServerBinary, ["http", "--era", era]);
  return { type: "http", url: firstLine };
}

const TRANSPORTS = { HTTP: httpServer, stdio: (_, era) => commandServer("--era", era) };

async function throughGateway(t, server, revision) {
  // The suite cannot send a key.
  const gateway = await startGateway(t, { mcpServers: { server } }, { args: ["--no-auth", "--allow-command"] });
  return runSuite(gateway.servers.server.url, revision);
}

for (const { revision, required, era, otherEra, unbridgeable } of REVISIONS) {
  test(`the ${revision} conformance suite`, async (t) => {
    const direct = await runSuite((await httpServer(t, era)).url, revision);
    const passing = [...direct.keys()].filter((scenario) => passes(direct.get(scenario)));

    await t.test("the test server passes every required scenario directly", () => {
      assert.equal(requiredScenarios(revision).length, required);
      assert.deepEqual(failures(direct, requiredScenarios(revision)), {});
    });

    for (const [transport, server] of Object.entries(TRANSPORTS)) {
      await t.test(`no scenario is lost on the way to a ${era} server over ${transport}`, async (t) => {
        const results = await throughGateway(t, await server(t, era), revision);
        assert.deepEqual(failures(results, passing), {});
      });

      await t.test(`only what cannot be bridged is lost with a ${otherEra} server over ${transport}`, async (t) => {
        const config = await server(t, otherEra);
        const results = await throughGateway(t, config, revision);
        const lost = failures(results, passing);
        assert.deepEqual(Object.keys(lost).sort(), Object.keys(unbridgeable).sort(), JSON.stringify(lost, null, 2));
      });
    }
  });
}
