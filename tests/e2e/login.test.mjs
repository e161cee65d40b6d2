// The official clients log in to a stand-in for GitHub, use a real server, and lose it on revocation.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import * as v2 from "@modelcontextprotocol/client";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { ElicitRequestSchema } from "@modelcontextprotocol/sdk/types.js";
import { startGateway } from "./support/gateway.mjs";
import { testImage } from "./support/image.mjs";
import { gatewayBinary, scratch, testServerBinary } from "./support/paths.mjs";
import { background, launch, run, until } from "./support/process.mjs";
import { commandServer } from "./support/test-server.mjs";

const INFO = { name: "e2e", version: "1.0.0" };
const CLIENT_ID = "Iv1.gateway";
const TWO_TOOLS = ["auth_login", "auth_verify"];
const capabilities = { elicitation: { url: {} } };

const image = await testImage();
after(image.remove);

async function gitHub(t) {
  const host = (await background(t, testServerBinary, ["github-login"])).firstLine;
  return { host, login: { type: "github-device", clientId: CLIENT_ID, host } };
}

/** What the person does with a text that holds the URL and the code. */
async function enterCode(text) {
  const [url, code] = [/http:\S+\/login\/device/, /\b[A-Z\d]{4}-[A-Z\d]{4}\b/].map((shape) => text.match(shape)[0]);
  assert.ok((await fetch(url, { method: "POST", body: new URLSearchParams({ user_code: code }) })).ok);
}

async function openPage({ params }) {
  await enterCode(`${params.url} ${params.message}`);
  return { action: "accept" };
}

async function connectV1({ url, headers }, elicits) {
  const client = new Client(INFO, elicits ? { capabilities } : {});
  if (elicits) client.setRequestHandler(ElicitRequestSchema, openPage);
  await client.connect(new StreamableHTTPClientTransport(new URL(url), { requestInit: { headers } }));
  return client;
}

async function connectV2({ url, headers }) {
  const client = new v2.Client(INFO, { capabilities, versionNegotiation: { mode: { pin: "2026-07-28" } } });
  client.setRequestHandler("elicitation/create", openPage);
  await client.connect(new v2.StreamableHTTPClientTransport(new URL(url), { requestInit: { headers } }));
  await client.listen({ toolsListChanged: true });
  return client;
}

// The containers are on the host's network, where the stand-in listens.
const runArgs = image.runArgs.map((arg) => (arg === "none" ? "host" : arg));
const container = () => ({ container: image.name, args: runArgs });
const podmanRun = () => ({ command: "podman", args: ["run", "--rm", "-i", ...runArgs, image.name] });
const http = async (t) => ({ type: "http", url: (await background(t, testServerBinary, ["http"])).firstLine });

for (const [name, server, connect, elicits] of [
  ["a container, with the code as text", container, connectV1, false],
  ["`podman run`, with URL elicitation in 2026-07-28", podmanRun, connectV2, true],
  ["an HTTP server, with URL elicitation", http, connectV1, true],
]) {
  test(`two tools, the real ones, and two again: ${name}`, async (t) => {
    const { host, login } = await gitHub(t);
    const gateway = await startGateway(t, image.config({ github: { ...(await server(t)), login } }));
    const client = await connect(gateway.servers.github, elicits);
    t.after(() => client.close());
    let changes = 0;
    client.fallbackNotificationHandler = async ({ method }) => {
      if (method === "notifications/tools/list_changed") changes += 1;
    };
    const tools = async () => (await client.listTools()).tools.map((tool) => tool.name);
    const call = async (tool, args = {}) => (await client.callTool({ name: tool, arguments: args })).content[0].text;
    const getMe = () => call("get_me", { api: `${host}/api/v3` });

    assert.deepEqual(await tools(), TWO_TOOLS);
    assert.deepEqual(await image.containers(), []);
    const shown = await call("auth_login");
    if (!elicits) await enterCode(shown);
    assert.match(elicits ? shown : await call("auth_verify"), /authenticated as @octocat/);
    await until("the client hears of the login", () => changes === 1);
    assert.ok((await tools()).includes("get_me"));
    assert.equal(JSON.parse(await getMe()).login, "octocat");

    await fetch(`${host}/settings/connections/applications/${CLIENT_ID}`, { method: "POST" });
    assert.match(await getMe(), /revoked.*Call auth_login/);
    await until("the client hears of the revocation", () => changes === 2);
    assert.deepEqual(await tools(), TWO_TOOLS);
    await until("no container is left", async () => (await image.containers()).length === 0);
  });
}

for (const [command, ready] of [
  ["start", /github ready with \d+ tools/],
  ["serve", /"mcpServers"/],
]) {
  test(`on a terminal, ${command} --login shows the code and a spinner`, async (t) => {
    const [cwd, { login }] = [scratch(), await gitHub(t)];
    writeFileSync(join(cwd, "config.json"), JSON.stringify({ mcpServers: { github: { ...commandServer(), login } } }));
    const options = { cwd, env: { RUNNER_TEMP: cwd, GATEWAY: gatewayBinary, TERM: "xterm" } };
    const line = `stty cols 80 rows 24; exec "$GATEWAY" ${command} --login --config config.json --allow-command`;
    const { child, finished } = launch("script", ["--quiet", "--command", line, "/dev/null"], options);
    t.after(async () => {
      child.kill();
      await finished;
      await run(gatewayBinary, ["stop"], options);
    });
    let screen = "";
    child.stdout.on("data", (text) => {
      screen += text;
    });
    await until("it waits with a spinner", () => /login\/device[\s\S]*[\u2801-\u28ff]/.test(screen));
    await enterCode(screen);
    await until("it is ready", () => ready.test(screen));
    assert.match(screen, /authenticated as @octocat/);
  });
}
