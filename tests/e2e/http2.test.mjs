// Servers that choose HTTP/2. Unless a test says so, they speak nothing else.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { constants, createSecureServer } from "node:http2";
import { test } from "node:test";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { z } from "zod";
import { connect } from "./support/client.mjs";
import { count, countingHandler, runsOf } from "./support/counting-server.mjs";
import { startGateway } from "./support/gateway.mjs";
import { certificate } from "./support/http.mjs";

const tls = await certificate("IP:127.0.0.1");

/** Returns the gateway's entry for the server, and the server's connections so far. */
async function inFrontOf(t, handler, { fields, ...options } = {}) {
  const server = createSecureServer({ ...tls, ...options }, handler);
  const sessions = [];
  server.on("session", (session) => sessions.push(session.on("error", () => {})));
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close());
  const url = `https://127.0.0.1:${server.address().port}/mcp`;
  const gateway = await startGateway(t, { mcpServers: { a: { type: "http", url, caCertFile: tls.file, ...fields } } });
  return { entry: gateway.servers.a, sessions };
}

function sdkHandler() {
  const transports = new Map();
  return async (request, response) => {
    const known = transports.get(request.headers["mcp-session-id"]);
    if (known) return known.handleRequest(request, response);
    const server = new McpServer({ name: "sdk", version: "1" });
    server.registerTool("double", { inputSchema: { text: z.string() } }, async ({ text }, call) => {
      const params = { progressToken: call._meta.progressToken, progress: 1 };
      await call.sendNotification({ method: "notifications/progress", params });
      return { content: [{ type: "text", text: text + text }] };
    });
    const transport = new StreamableHTTPServerTransport({
      sessionIdGenerator: randomUUID,
      onsessioninitialized: (id) => transports.set(id, transport),
    });
    await server.connect(transport);
    await transport.handleRequest(request, response);
  };
}

for (const maxConcurrentStreams of [100, 1]) {
  test(`the SDK's server is reached beside its standing stream, with ${maxConcurrentStreams} at once`, async (t) => {
    const { entry } = await inFrontOf(t, sdkHandler(), { settings: { maxConcurrentStreams } });
    const client = await connect(entry);
    t.after(() => client.close());
    const [text, progress] = ["é".repeat(1_500_000), []];

    const onprogress = (report) => progress.push(report.progress);
    const result = await client.callTool({ name: "double", arguments: { text } }, undefined, { onprogress });

    assert.ok(result.content[0].text === text + text);
    assert.deepEqual(progress, [1]);
  });
}

for (const [calls, limit, connections] of [
  [32, 100, 1],
  [33, 100, 2],
  [4, 3, 2],
  [100, 100, 4],
  [12, 3, 4],
]) {
  test(`${calls} calls at once take ${connections} connection(s) if the server allows ${limit}`, async (t) => {
    const { promise: allHaveCome, resolve } = Promise.withResolvers();
    const carriers = [];
    const handler = countingHandler((_, request) => {
      if (carriers.push(request.stream.session) === calls) resolve();
      return allHaveCome;
    });
    const { entry } = await inFrontOf(t, handler, { settings: { maxConcurrentStreams: limit } });

    const runs = await Promise.all(Array.from({ length: calls }, (_, key) => runsOf(entry, key)));

    assert.deepEqual(runs, Array(calls).fill(1));
    assert.equal(new Set(carriers).size, connections);
  });
}

test("a configured Host is the authority, and large headers come back", async (t) => {
  let received;
  const handler = countingHandler((_, request, response) => {
    received = request.headers;
    response.setHeader("x-large", "x".repeat(40_000));
  });
  const headers = { Host: "tenant.example", Authorization: "Bearer of-the-server" };
  const { entry } = await inFrontOf(t, handler, { fields: { headers } });

  assert.equal(await runsOf(entry, "key"), 1);
  assert.deepEqual(
    [received[":authority"], received[":path"], received.host, received.authorization],
    ["tenant.example", "/mcp", undefined, headers.Authorization],
  );
});

for (const [name, turnAway] of [
  ["refuses", (stream) => stream.close(constants.NGHTTP2_REFUSED_STREAM)],
  ["leaves out of its GOAWAY", (stream) => stream.session.goaway(constants.NGHTTP2_NO_ERROR, stream.id - 2)],
]) {
  test(`a call that the server ${name} is sent again`, async (t) => {
    let toTurnAway = 0;
    const counting = countingHandler();
    const { entry, sessions } = await inFrontOf(t, (request, response) => {
      if (toTurnAway === 0) return counting(request, response);
      toTurnAway -= 1;
      turnAway(request.on("error", () => {}).stream);
    });
    assert.equal(await runsOf(entry, "key"), 1);
    toTurnAway = 1;

    assert.equal(await runsOf(entry, "key"), 2);
    assert.equal(toTurnAway, 0);
    assert.ok(sessions.length > 1);
  });
}

for (const [name, breakOff] of [
  ["resets its stream", (stream) => stream.close(constants.NGHTTP2_INTERNAL_ERROR)],
  ["ends the connection", (stream) => stream.session.destroy()],
  ["ends the connection with an error", (stream) => stream.session.destroy(new Error("a crash"))],
]) {
  test(`a call is not sent again if the server runs it and ${name}`, async (t) => {
    const handler = countingHandler(({ breaks }, request) => {
      if (breaks) return new Promise(() => breakOff(request.on("error", () => {}).stream));
    });
    const { entry } = await inFrontOf(t, handler);

    const { error } = await count(entry, { key: "key", breaks: true });

    assert.match(error.message, /may have run the request/);
    assert.equal(await runsOf(entry, "key"), 2);
  });
}

test("a call that new connections turn away with GOAWAY is sent again", async (t) => {
  let toTurnAway = 0;
  const counting = countingHandler();
  const { entry } = await inFrontOf(t, (request, response) => {
    if (toTurnAway === 0) return counting(request, response);
    toTurnAway -= 1;
    request.on("error", () => {}).stream.close(constants.NGHTTP2_REFUSED_STREAM);
    request.stream.session.goaway(constants.NGHTTP2_NO_ERROR);
  });
  assert.equal(await runsOf(entry, "key"), 1);
  toTurnAway = 2;

  assert.equal(await runsOf(entry, "key"), 2);
});

test("no connection carries 1,000 requests", async (t) => {
  const carried = new Map();
  const handler = countingHandler((_, { stream }) => carried.set(stream.session, stream.id));
  const { entry } = await inFrontOf(t, handler);

  for (let runs = 1; runs <= 1100; runs += 1) assert.equal(await runsOf(entry, "key"), runs);

  // A client's streams have the odd numbers.
  assert.ok(Math.max(...carried.values()) < 2000);
});

test("a server that refuses every call gets an error, and no endless retries", async (t) => {
  let refused;
  const counting = countingHandler();
  const { entry } = await inFrontOf(t, (request, response) => {
    if (refused === undefined) return counting(request, response);
    refused += 1;
    request.on("error", () => {}).stream.close(constants.NGHTTP2_REFUSED_STREAM);
  });
  assert.equal(await runsOf(entry, "key"), 1);
  refused = 0;

  const { error } = await count(entry, { key: "key" });

  assert.match(error.message, /cannot reach/);
  assert.equal(refused, 3);
});

test("a call that times out ends its own stream only", async (t) => {
  const streams = [];
  const handler = countingHandler(({ stalls }, request) => {
    streams.push({ session: request.stream.session, closed: once(request.stream, "close") });
    if (stalls) return new Promise(() => {});
  });
  const { entry } = await inFrontOf(t, handler, { fields: { toolTimeout: "1s" } });

  const { error } = await count(entry, { key: "key", stalls: true });
  await streams[0].closed;

  assert.match(error.message, /toolTimeout/);
  assert.equal(await runsOf(entry, "key"), 2);
  assert.ok(streams[0].session === streams[1].session);
});

for (const [name, overHttp2, version] of [
  ["serves both", undefined, "2.0"],
  ["needs a Host header", (_, response) => response.writeHead(403).end("Invalid Host header"), "1.1"],
  ["requires HTTP/1.1", ({ stream }) => stream.close(constants.NGHTTP2_HTTP_1_1_REQUIRED), "1.1"],
]) {
  test(`a server that offers both versions and ${name} is reached over HTTP/${version}`, async (t) => {
    const versions = [];
    const counting = countingHandler((_, request) => versions.push(request.httpVersion));
    const handler = (request, response) =>
      ((request.httpVersion === "2.0" && overHttp2) || counting)(
        request.on("error", () => {}),
        response,
      );
    const { entry } = await inFrontOf(t, handler, { allowHTTP1: true });

    assert.deepEqual([await runsOf(entry, "key"), await runsOf(entry, "key")], [1, 2]);
    assert.deepEqual(versions, [version, version]);
  });
}

test("a server that is not up yet is still offered HTTP/2 afterwards", async (t) => {
  let failures = 2;
  const counting = countingHandler();
  const handler = (request, response) => (failures-- > 0 ? response.writeHead(503).end() : counting(request, response));
  const { entry } = await inFrontOf(t, handler);

  assert.equal(await runsOf(entry, "key"), 1);
});
