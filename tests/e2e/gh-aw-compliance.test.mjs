// Cases of the gateway specification that need a real container, or a port known in advance.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { closeSync, openSync, readFileSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { startGateway } from "./support/gateway.mjs";
import { healthy } from "./support/gh-aw.mjs";
import { freePort, listen } from "./support/http.mjs";
import { testImage } from "./support/image.mjs";
import { gatewayBinary, scratch } from "./support/paths.mjs";

const image = await testImage();
after(image.remove);

const twoServers = () => image.config({ first: image.server(), second: image.server() });

test("each server has its own container and namespaces", async (t) => {
  const gateway = await startGateway(t, twoServers());
  const pids = await image.podman("inspect", "--format={{.State.Pid}}", ...(await image.containers()));
  const processes = [gateway.pid, ...pids.trim().split("\n")];
  for (const kind of ["pid", "mnt", "ipc", "net"]) {
    assert.equal(new Set(processes.map((pid) => readlinkSync(`/proc/${pid}/ns/${kind}`))).size, 3, kind);
  }
});

test("with --network none, a container has no route to another", async (t) => {
  await startGateway(t, twoServers());
  const pids = await image.podman("inspect", "--format={{.State.Pid}}", ...(await image.containers()));
  const networks = pids
    .trim()
    .split("\n")
    .map((pid) => ({
      namespace: readlinkSync(`/proc/${pid}/ns/net`),
      routes: readFileSync(`/proc/${pid}/net/route`, "utf8").split("\n").slice(1).filter(Boolean),
    }));
  assert.notEqual(networks[0].namespace, networks[1].namespace);
  for (const { routes } of networks) assert.deepEqual(routes, []);
});

test("one container's crash leaves another's state as it was", async (t) => {
  const gateway = await startGateway(t, twoServers());
  assert.equal((await gateway.call("second", "count")).count, 1);
  await assert.rejects(gateway.call("first", "crash"), /first/);
  assert.equal((await gateway.call("second", "count")).count, 2);
});

test("/health answers only once the servers have been tried and stdout is complete", async (t) => {
  const silent = await listen(t, () => {});
  const [port, directory] = [await freePort(), scratch()];
  const stdout = openSync(join(directory, "stdout"), "w");
  const args = ["--config-stdin", `--listen=127.0.0.1:${port}`, `--log-dir=${directory}`];
  const child = spawn(gatewayBinary, args, { env: {}, stdio: ["pipe", stdout, "ignore"] });
  closeSync(stdout);
  t.after(() => child.kill());
  const mcpServers = { silent: { type: "http", url: silent.url, connectTimeout: 1 } };
  const gateway = { port, domain: "localhost", agentId: "key-of-the-agent-41b9", startupTimeout: 1 };
  child.stdin.end(JSON.stringify({ mcpServers, gateway }));

  await healthy(port, () => assert.equal(child.exitCode, null));

  assert.ok(JSON.parse(readFileSync(join(directory, "stdout"), "utf8")).mcpServers.silent);
  assert.equal((await (await fetch(`http://127.0.0.1:${port}/health`)).json()).servers.silent.status, "error");
});
