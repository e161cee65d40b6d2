// The requests that gh-aw's scripts make of their gateway, each with the verdict that it applies.
import assert from "node:assert/strict";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { isRunning, succeed, until } from "./process.mjs";

const INITIALIZE = { protocolVersion: "2024-11-05", capabilities: {}, clientInfo: { name: "e2e", version: "1.0.0" } };

/** The start script: `/health` by the name `localhost`, with no key. */
export function healthy(port, isAlive) {
  return until("/health answers", async () => {
    await isAlive();
    const response = await fetch(`http://localhost:${port}/health`).catch(() => undefined);
    return response?.status === 200 && (await response.text()) !== "";
  });
}

/** The check script: curl's own `Accept`, a ping before any session, and no `notifications/initialized`. */
export async function check(url, key) {
  async function post(message, ...headers) {
    const lines = [`Authorization: ${key}`, "Content-Type: application/json", ...headers];
    const body = JSON.stringify({ jsonrpc: "2.0", ...message });
    const args = ["-sS", "--include", "--max-time", "30", ...lines.flatMap((line) => ["-H", line]), "-d", body, url];
    const reply = await succeed("curl", args);
    assert.match(reply, /^HTTP\/1\.1 200 /);
    return reply;
  }
  await post({ id: 1, method: "ping" });
  const [session] = (await post({ id: 2, method: "initialize", params: INITIALIZE })).match(/^mcp-session-id: \S+/im);
  const listed = await post({ id: 3, method: "tools/list" }, session);
  assert.ok(messageIn(listed.slice(listed.indexOf("\r\n\r\n"))).result, listed);
}

/** A JSON body, or the last `data:` line of a stream. */
function messageIn(body) {
  return JSON.parse([...body.matchAll(/^data: ?(.*)$/gm)].at(-1)?.[1] ?? body);
}

/** The handshake of the mount script and of each wrapper. Every reply is read to its end. */
async function connect(url, key, host) {
  const headers = {
    authorization: key,
    "content-type": "application/json",
    accept: "application/json, text/event-stream",
  };
  if (host) headers.host = `${host}:${new URL(url).port}`;
  let lastId = 0;
  async function post(message) {
    const response = await new Promise((resolve, reject) => {
      request(url, { method: "POST", headers }, resolve)
        .on("error", reject)
        .end(JSON.stringify({ jsonrpc: "2.0", ...message }));
    });
    headers["mcp-session-id"] ??= response.headers["mcp-session-id"];
    return { status: response.statusCode, body: await text(response) };
  }
  async function ask(method, params) {
    const { status, body } = await post({ id: ++lastId, method, params });
    assert.equal(status, 200, body);
    return messageIn(body);
  }
  await ask("initialize", INITIALIZE);
  await post({ method: "notifications/initialized" });
  return ask;
}

/** The mount script, and the start script's wait for `safeoutputs`. Gives the tools' names. */
export async function mount(url, key) {
  const ask = await connect(url, key);
  return (await ask("tools/list")).result.tools.map(({ name }) => name);
}

/** A wrapper, which names the gateway as the agent does, and pings until the call is answered. Gives the reply. */
export async function wrapper(url, key, name, args, meanwhile) {
  const ask = await connect(url, key, "awmg-mcpg");
  const call = ask("tools/call", { name, arguments: args });
  await meanwhile?.(async () => assert.deepEqual((await ask("ping")).result, {}));
  return call;
}

/** The stop script: `/close` within ten seconds, and then the process must go. */
export async function stop(port, key, pid) {
  const args = ["-fsS", "--max-time", "10", "-X", "POST", "-H", `Authorization: ${key}`];
  const reply = JSON.parse(await succeed("curl", [...args, `http://localhost:${port}/close`]));
  await until("the gateway has exited", () => !isRunning(pid));
  return reply;
}
