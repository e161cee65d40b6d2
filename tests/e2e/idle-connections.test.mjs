// Calls at an agent's pace, to servers that close a connection after 5 s of silence.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createSecureServer } from "node:http2";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { describe, test } from "node:test";
import { setTimeout as pause } from "node:timers/promises";
import { countingHandler, runsOf } from "./support/counting-server.mjs";
import { startGateway } from "./support/gateway.mjs";
import { certificate, listen } from "./support/http.mjs";
import { programs } from "./support/paths.mjs";
import { background } from "./support/process.mjs";

const tls = await certificate("IP:127.0.0.1");
/** A request that is sent in the last round trip before the server's close crosses it. */
const ROUND_TRIP_MS = 200;
/** Under a round trip apart, from before a connection is given up to past the edge of its first spare. */
const PAUSES_MS = Array.from({ length: 33 }, (_, step) => 3700 + 150 * step);

/** Returns the port at which `port` is a round trip away. */
async function atADistance(t, port) {
  const later = (action) => setTimeout(action, ROUND_TRIP_MS / 2);
  const carry = (from, to) => {
    from.on("data", (bytes) => later(() => to.write(bytes)));
    from.on("close", () => later(() => to.destroySoon())).on("error", () => {});
  };
  const relay = createServer({ noDelay: true }, (client) => {
    const server = connect({ port, host: "127.0.0.1", noDelay: true });
    carry(client, server);
    carry(server, client);
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  t.after(() => relay.close());
  return relay.address().port;
}

async function node(t, secure, handler = countingHandler()) {
  const { server, port } = await listen(t, handler, secure && tls);
  // Newer versions wait a second longer than they announce.
  server.keepAliveTimeoutBuffer = 0;
  return { server, port };
}

async function uvicorn(t, secure) {
  const args = [join(programs, "counting_server.py"), ...(secure ? [tls.keyFile, tls.file] : [])];
  const { firstLine } = await background(t, "python3", args);
  return { port: Number(firstLine) };
}

/** It also closes connections that never carried a request, and sends no GOAWAY first. */
async function abrupt(t) {
  const server = createSecureServer(tls, countingHandler());
  const front = createServer((client) => {
    const back = connect(server.address().port, "127.0.0.1");
    const end = () => [client, back].map((socket) => socket.destroy());
    client.setTimeout(5000, end).on("error", end).pipe(back).on("error", end).pipe(client);
  });
  for (const each of [server, front]) {
    await once(each.listen(0, "127.0.0.1"), "listening");
    t.after(() => each.close());
  }
  return { port: front.address().port };
}

async function impatient(t) {
  const { server, port } = await node(t, true);
  server.on("secureConnection", (socket) => {
    const timer = setTimeout(() => socket.destroy(), 3000).unref();
    server.on("request", (request) => request.socket === socket && clearTimeout(timer));
  });
  server.setMaxListeners(0);
  return { port };
}

const entry = (secure, port) => ({
  type: "http",
  url: `${secure ? "https" : "http"}://127.0.0.1:${port}/mcp`,
  ...(secure && { caCertFile: tls.file }),
});

describe("idle connections", { concurrency: true }, () => {
  for (const [name, start, secure] of [
    ["Node", node, false],
    ["Node over TLS", node, true],
    ["uvicorn", uvicorn, false],
    ["uvicorn over TLS", uvicorn, true],
    ["HTTP/2 behind a balancer", abrupt, true],
    ["Node over TLS that waits 3 s for a first request", impatient, true],
  ]) {
    test(`no call fails or runs twice at the edge of the idle close of ${name}`, async (t) => {
      const port = await atADistance(t, (await start(t, secure)).port);
      // Each entry has connections of its own, so every pause is tried at once.
      const mcpServers = Object.fromEntries(PAUSES_MS.map((ms) => [`after-${ms}`, entry(secure, port)]));
      const gateway = await startGateway(t, { mcpServers });

      const runs = PAUSES_MS.map(async (ms) => {
        const server = gateway.servers[`after-${ms}`];
        const first = await runsOf(server, String(ms));
        await pause(ms);
        return [ms, first, await runsOf(server, String(ms))];
      });

      const expected = PAUSES_MS.map((ms) => [ms, 1, 2]);
      assert.deepEqual(await Promise.all(runs), expected);
      await gateway.stop();
    });
  }

  /** Makes a call, waits until its connection has closed and `wanted` others have opened, and makes another. */
  async function callAfterTheClose(t, secure, wanted) {
    const [opened, used] = [[], []];
    const handler = countingHandler((_, request) => used.push(request.socket));
    const { server, port } = await node(t, secure, handler);
    const opening = secure ? "secureConnection" : "connection";
    server.on(opening, (socket) => opened.push(socket));
    const gateway = await startGateway(t, { mcpServers: { a: entry(secure, port) } });
    assert.equal(await runsOf(gateway.servers.a, "key"), 1);
    const openedForTheFirst = opened.length;
    await once(used[0], "close");
    while (opened.length < openedForTheFirst + wanted) await once(server, opening);
    const spares = opened.slice(openedForTheFirst);
    assert.equal(await runsOf(gateway.servers.a, "key"), 2);
    return { spares, connection: used[1] };
  }

  test("a call after a pause finds a TLS connection ready", async (t) => {
    const { spares, connection } = await callAfterTheClose(t, true, 2);
    // The first only shows that the server leaves spares open.
    assert.ok(connection === spares[1]);
  });

  test("a connection is not used up to the end of the keep-alive that its server announces", async (t) => {
    const used = [];
    const handler = countingHandler((_, request) => used.push(request.socket));
    const { server, port } = await node(t, false, handler);
    server.keepAliveTimeout = 2000;
    const gateway = await startGateway(t, { mcpServers: { a: entry(false, port) } });
    assert.equal(await runsOf(gateway.servers.a, "key"), 1);
    await pause(1500);

    assert.equal(await runsOf(gateway.servers.a, "key"), 2);
    assert.ok(used[0] !== used[1]);
  });

  test("a plain server gets no connection without a request", async (t) => {
    assert.equal((await callAfterTheClose(t, false, 0)).spares.length, 0);
  });
});
