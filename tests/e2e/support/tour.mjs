// A tour is a set of named steps, `[action, ...arguments]`, that each official client can take.
import { EventEmitter, once } from "node:events";
import { join } from "node:path";
import * as v2 from "@modelcontextprotocol/client";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import * as types from "@modelcontextprotocol/sdk/types.js";
import { programs } from "./paths.mjs";
import { succeed } from "./process.mjs";

const STEP_TIMEOUT_MS = 30_000;
const INFO = { name: "e2e", version: "1.0.0" };
const capabilities = { sampling: {}, elicitation: { form: {}, url: {} }, roots: { listChanged: true } };

export const VERSIONS = { handshake: "2025-11-25", stateless: "2026-07-28" };
const ANSWERS = {
  "sampling/createMessage": { role: "assistant", model: "poet", content: { type: "text", text: "Roses are red" } },
  "elicitation/create": { action: "accept", content: { name: "Ada" } },
  "roots/list": { roots: [{ uri: "file:///workspace", name: "workspace" }] },
};

async function walk(client, steps, ownActions) {
  const heard = [];
  const news = new EventEmitter();
  client.fallbackNotificationHandler = async (notification) => news.emit("heard", heard.push(notification));
  const actions = {
    listTools: () => client.listTools(),
    listPrompts: () => client.listPrompts(),
    listResources: () => client.listResources(),
    listResourceTemplates: () => client.listResourceTemplates(),
    readResource: (uri) => client.readResource({ uri }),
    getPrompt: (name, args) => client.getPrompt({ name, arguments: args }),
    complete: (name, argument) => client.complete({ ref: { type: "ref/prompt", name }, argument }),
    watch: (uri) => client.subscribeResource({ uri }).then(() => true),
    async callTool(name, args) {
      const progress = [];
      // 2.x reports each round of input as progress of its own, with no total.
      const onprogress = (step) => step.total && progress.push([step.progress, step.total]);
      const result = await ownActions.call({ name, arguments: args }, { onprogress, timeout: STEP_TIMEOUT_MS });
      // The SDKs drop progress that they read together with the result.
      return { ...result, firstProgress: progress.slice(0, 1) };
    },
    async notification(method, pattern) {
      const signal = AbortSignal.timeout(STEP_TIMEOUT_MS);
      const matches = (each) => each.method === method && JSON.stringify(each).includes(pattern);
      while (!heard.some(matches)) await once(news, "heard", { signal });
      return true;
    },
    ...ownActions,
  };
  const seen = {};
  try {
    for (const [name, [action, ...args]] of Object.entries(steps)) {
      seen[name] = await actions[action](...args).catch((cause) => {
        throw new Error(`step ${name}: ${cause.message}`, { cause });
      });
    }
  } finally {
    await client.close();
  }
  return seen;
}

async function typescript1({ url, headers }, steps) {
  const client = new Client(INFO, { capabilities });
  for (const schema of [types.CreateMessageRequestSchema, types.ElicitRequestSchema, types.ListRootsRequestSchema]) {
    client.setRequestHandler(schema, ({ method }) => ANSWERS[method]);
  }
  const transport = new StreamableHTTPClientTransport(new URL(url), { requestInit: { headers } });
  await client.connect(transport);
  const seen = await walk(client, steps, {
    call: (params, options) => client.callTool(params, undefined, options),
    async runTask(name, args) {
      const messages = client.experimental.tasks.callToolStream({ name, arguments: args }, undefined, { task: {} });
      const all = await Array.fromAsync(messages);
      if (all.at(-1).error) throw all.at(-1).error;
      return { first: all[0].type, content: all.at(-1).result.content };
    },
  });
  return { version: transport.protocolVersion, seen };
}

async function typescript2({ url, headers }, steps, era) {
  const isStateless = era === "stateless";
  const mode = isStateless ? { pin: VERSIONS.stateless } : "legacy";
  const client = new v2.Client(INFO, { capabilities, versionNegotiation: { mode } });
  for (const [method, answer] of Object.entries(ANSWERS)) client.setRequestHandler(method, () => answer);
  await client.connect(new v2.StreamableHTTPClientTransport(new URL(url), { requestInit: { headers } }));
  const version = client.getNegotiatedProtocolVersion();
  const _meta = isStateless ? { [v2.LOG_LEVEL_META_KEY]: "debug" } : undefined;
  const seen = await walk(client, steps, {
    call: (params, options) => client.callTool({ ...params, _meta }, options),
    ...(isStateless && { watch: (uri) => client.listen({ resourceSubscriptions: [uri] }).then(() => true) }),
  });
  return { version, seen };
}

async function python({ url, headers }, steps, era) {
  const input = JSON.stringify({ url, headers, steps, era, answers: ANSWERS });
  return JSON.parse(await succeed("python3", [join(programs, "tour.py")], { input }));
}

export const CLIENTS = [
  { name: "TypeScript 1.x", eras: ["handshake"], tour: typescript1, hasTasks: true },
  { name: "TypeScript 2.x", eras: ["handshake", "stateless"], tour: typescript2 },
  { name: "Python", eras: ["handshake", "stateless"], tour: python },
];
