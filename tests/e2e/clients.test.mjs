import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { startGateway } from "./support/gateway.mjs";
import { everything, programs } from "./support/paths.mjs";
import { background } from "./support/process.mjs";
import { CLIENTS, VERSIONS } from "./support/tour.mjs";

const node = process.execPath;
const statelessServer = join(programs, "stateless-server.mjs");
const DOCUMENT = "demo://resource/static/document/architecture.md";
const PREFIX = "real___";

async function httpServer(t, args, path = "") {
  return { type: "http", url: (await background(t, node, args)).firstLine + path };
}

const everythingOver = (transport, path) => (t) =>
  httpServer(t, ["--import", join(programs, "loopback.mjs"), everything, transport], path);

const SERVERS = [
  {
    name: "server-everything",
    era: "handshake",
    transports: {
      "Streamable HTTP": everythingOver("streamableHttp", "/mcp"),
      "HTTP+SSE": everythingOver("sse", "/sse"),
      stdio: () => ({ command: node, args: [everything, "stdio"] }),
    },
    steps: (prefix, { hasTasks, era }) => ({
      tools: ["listTools"],
      prompts: ["listPrompts"],
      resources: ["listResources"],
      templates: ["listResourceTemplates"],
      document: ["readResource", DOCUMENT],
      prompt: ["getPrompt", `${prefix}args-prompt`, { city: "Oslo" }],
      completion: ["complete", `${prefix}completable-prompt`, { name: "department", value: "E" }],
      image: ["callTool", `${prefix}get-tiny-image`, {}],
      structured: ["callTool", `${prefix}get-structured-content`, { location: "Chicago" }],
      progress: ["callTool", `${prefix}trigger-long-running-operation`, { duration: 0.6, steps: 2 }],
      sampling: ["callTool", `${prefix}trigger-sampling-request`, { prompt: "A poem" }],
      elicitation: ["callTool", `${prefix}trigger-elicitation-request`, {}],
      roots: ["callTool", `${prefix}get-roots-list`, {}],
      watch: ["watch", DOCUMENT],
      _startUpdates: ["callTool", `${prefix}toggle-subscriber-updates`, {}],
      update: ["notification", "notifications/resources/updated", DOCUMENT],
      _stopUpdates: ["callTool", `${prefix}toggle-subscriber-updates`, {}],
      // 2026-07-28 has no logs outside a call.
      ...(era === "handshake" && { log: ["notification", "notifications/message", "Received Subscribe"] }),
      ...(hasTasks && { task: ["runTask", "simulate-research-query", { topic: "python", ambiguous: true }] }),
    }),
    landmarks: { tools: /get-sum/, sampling: /Roses/, elicitation: /Ada/, roots: /workspace/, progress: /\[\[1,2]]/ },
  },
  {
    name: "a server on the 2.x SDK",
    era: "stateless",
    transports: {
      "Streamable HTTP": (t) => httpServer(t, [statelessServer, "http"]),
      stdio: () => ({ command: node, args: [statelessServer, "stdio"] }),
    },
    steps: (prefix) => ({
      tools: ["listTools"],
      prompts: ["listPrompts"],
      resources: ["listResources"],
      note: ["readResource", "note://today"],
      prompt: ["getPrompt", `${prefix}greet`, {}],
      mirrored: ["callTool", `${prefix}locate`, { region: "Tromsø" }],
      progress: ["callTool", `${prefix}work`, {}],
      log: ["notification", "notifications/message", "halfway"],
      input: ["callTool", `${prefix}ask`, {}],
      watch: ["watch", "note://today"],
      touch: ["callTool", `${prefix}touch`, {}],
      update: ["notification", "notifications/resources/updated", "note://today"],
    }),
    landmarks: { tools: /locate/, mirrored: /Tromsø/, input: /Ada.*Roses.*workspace/, progress: /\[\[1,2]]/ },
  },
];

/** Leaves out steps named `_…`, whose results hold a session id, and the members that only one era has. */
function comparable(seen, acrossEras) {
  const kept = Object.entries(JSON.parse(JSON.stringify(seen).replaceAll(PREFIX, ""))).filter(
    ([name]) => name[0] !== "_",
  );
  for (const [, result] of acrossEras ? kept : []) {
    if (typeof result !== "object") continue;
    for (const member of ["resultType", "ttlMs", "cacheScope", "_meta"]) delete result[member];
    for (const tool of result.tools ?? []) delete tool.execution;
  }
  return Object.fromEntries(kept);
}

for (const server of SERVERS) {
  test(`official clients get from ${server.name} what they get directly`, async (t) => {
    const direct = await server.transports["Streamable HTTP"](t);
    const expected = new Map();
    for (const client of CLIENTS.filter(({ eras }) => eras.includes(server.era))) {
      const { seen } = await client.tour(direct, server.steps("", { ...client, era: server.era }), server.era);
      for (const [step, landmark] of Object.entries(server.landmarks))
        assert.match(JSON.stringify(seen[step]), landmark);
      expected.set(client, seen);
    }

    for (const [transport, start] of Object.entries(server.transports)) {
      for (const client of CLIENTS) {
        for (const era of client.eras) {
          await t.test(`${client.name}, ${VERSIONS[era]}, to ${transport}`, async (t) => {
            const config = { mcpServers: { real: await start(t) } };
            const gateway = await startGateway(t, config, { args: ["--allow-command"] });
            const { url, headers } = gateway.servers.real;
            for (const [route, prefix] of [
              [url, ""],
              [`${gateway.url}/mcp`, PREFIX],
            ]) {
              // The handshake era's tasks are not offered on /mcp.
              const steps = server.steps(prefix, { hasTasks: client.hasTasks && !prefix, era });
              // 1.x cannot reach a 2026-07-28 server directly, so 2.x stands in.
              const all = expected.get(client) ?? expected.get(CLIENTS[1]);
              const wanted = Object.fromEntries(Object.keys(steps).map((step) => [step, all[step]]));
              const { version, seen } = await client.tour({ url: route, headers }, steps, era);
              assert.equal(version, VERSIONS[era]);
              const acrossEras = era !== server.era || prefix !== "";
              assert.deepEqual(comparable(seen, acrossEras), comparable(wanted, acrossEras));
            }
          });
        }
      }
    }
  });
}
