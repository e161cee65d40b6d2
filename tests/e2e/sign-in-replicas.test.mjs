import assert from "node:assert/strict";
import { request } from "node:http";
import { join } from "node:path";
import { after, test } from "node:test";
import { callTool } from "./support/client.mjs";
import { freePort, listen } from "./support/http.mjs";
import { gatewayBinary, scratch } from "./support/paths.mjs";
import { run, succeed } from "./support/process.mjs";
import * as signIn from "./support/sign-in.mjs";

const browser = await signIn.launchBrowser();
after(() => browser.close());

const signingKey = signIn.rsaKey().export({ type: "pkcs1", format: "pem" });

async function kill({ child, finished }) {
  child.kill("SIGKILL");
  await finished;
}

async function health({ url }) {
  const { status, store } = await (await fetch(`${url}/health`)).json();
  return [status, store.status];
}

/** Two replicas behind a balancer that gives each request to the other one. */
async function deploy(t, store, env) {
  const ports = [await freePort(), await freePort()];
  let turn = 0;
  const balancer = await listen(t, (incoming, outgoing) => {
    const { method, url: path, headers } = incoming;
    const onward = request({ host: "127.0.0.1", port: ports[turn++ % 2], method, path, headers }, (answer) => {
      answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers));
    });
    incoming.pipe(onward.on("error", () => outgoing.destroy()));
  });
  const github = await signIn.githubProvider(t);
  const config = {
    mcpServers: await signIn.ownTokenServers(t),
    gateway: { publicUrl: balancer.url, authServer: { signingKey, store, providers: [github] } },
  };
  const start = (index) => signIn.serve(t, ports[index], config, env);
  const replicas = await Promise.all([start(0), start(1)]);
  const { saved } = await signIn.signIn(t, await signIn.openPage(t, browser), `${balancer.url}/mcp/own`);
  const bearer = (tokens) => ({ authorization: `Bearer ${tokens.access_token}` });
  const refresh = ({ url }, { refresh_token }) =>
    signIn.post(`${url}/oauth/token`, {
      grant_type: "refresh_token",
      refresh_token,
      client_id: saved.client.client_id,
    });
  return {
    config,
    start,
    replicas,
    tokens: saved.tokens,
    refresh,
    async refreshed(replica, tokens) {
      const response = await refresh(replica, tokens);
      const body = await response.json();
      assert.equal(response.status, 200, JSON.stringify(body));
      return body;
    },
    status: async ({ url }, tokens) => (await fetch(`${url}/mcp/own`, { headers: bearer(tokens) })).status,
    caller: async ({ url }, tokens) =>
      signIn.loginOf(
        github,
        await callTool({ url: `${url}/mcp/own`, headers: bearer(tokens) }, "headers", { backwards: true }),
      ),
  };
}

test("two replicas on one Redis", async (t) => {
  const [directory, port] = [scratch(), await freePort()];
  const args = ["--port", `${port}`, "--requirepass", "redis-password"];
  const redis = await signIn.startRedis(t, directory, args);
  const site = await deploy(t, `redis://:redis-password@127.0.0.1:${port}/2`);
  const { replicas, caller, refresh, refreshed, status } = site;
  let { tokens } = site;

  // GitHub's token is due, and a second use of its refresh token would sign the user out.
  await t.test("five simultaneous refreshes across both all get working tokens", async () => {
    const all = await Promise.all([0, 1, 0, 1, 0].map((index) => refreshed(replicas[index], tokens)));
    for (const [index, each] of all.entries()) assert.equal(await caller(replicas[(index + 1) % 2], each), "octocat");
    tokens = all[3];
  });

  await t.test("either can be killed", async () => {
    for (const [victim, survivor] of [
      [0, 1],
      [1, 0],
    ]) {
      await kill(replicas[victim]);
      tokens = await refreshed(replicas[survivor], tokens);
      assert.equal(await caller(replicas[survivor], tokens), "octocat");
      replicas[victim] = await site.start(victim);
    }
  });

  await t.test("while Redis hangs or is down nobody is admitted, and afterwards nobody is signed out", async () => {
    redis.child.kill("SIGSTOP");
    const whileHung = await status(replicas[0], tokens).finally(() => kill(redis));
    assert.equal(whileHung, 503);
    for (const replica of replicas) {
      assert.equal(await status(replica, tokens), 503);
      assert.equal((await refresh(replica, tokens)).status, 503);
      assert.deepEqual(await health(replica), ["unhealthy", "error"]);
    }
    const input = JSON.stringify(site.config);
    const { code, output } = await run(gatewayBinary, ["serve", "--config=-"], { input });
    assert.equal(code, 1);
    assert.match(output, /cannot use Redis at 127\.0\.0\.1/);
    assert.doesNotMatch(output, /redis-password/);

    await signIn.startRedis(t, directory, args);
    assert.deepEqual(await health(replicas[1]), ["healthy", "running"]);
    tokens = await refreshed(replicas[0], tokens);
    assert.equal(await caller(replicas[1], tokens), "octocat");
  });

  await t.test("a revocation on one holds on the other at once", async () => {
    await signIn.post(`${replicas[0].url}/oauth/revoke`, { token: tokens.access_token });
    assert.equal(await status(replicas[1], tokens), 401);
  });
});

test("rediss:// checks the server's certificate", async (t) => {
  const [directory, port] = [scratch(), await freePort()];
  const [certificate, key] = [join(directory, "certificate.pem"), join(directory, "key.pem")];
  const extensions = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"];
  const files = ["-nodes", "-keyout", key, "-out", certificate];
  await succeed("openssl", ["req", "-x509", "-newkey", "rsa:2048", "-subj", "/CN=redis", ...extensions, ...files]);
  const tls = ["--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"];
  await signIn.startRedis(t, directory, ["--port", "0", "--tls-port", `${port}`, ...tls]);

  const site = await deploy(t, `rediss://127.0.0.1:${port}`, { SSL_CERT_FILE: certificate });
  assert.equal(await site.caller(site.replicas[1], site.tokens), "octocat");
  const untrusting = await run(gatewayBinary, ["serve", "--config=-"], { input: JSON.stringify(site.config) });
  assert.match(untrusting.output, /cannot use Redis.*certificate/);
});
