// The Linux archive that a release ships. A debug build is not static, so these always use that archive.
import assert from "node:assert/strict";
import { existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { certificate } from "./support/http.mjs";
import { testImage } from "./support/image.mjs";
import { programs, repository, scratch } from "./support/paths.mjs";
import { background, run, succeed } from "./support/process.mjs";
import { archiveName, version } from "./support/release.mjs";

const archive = process.env.MCP_GATEWAY_ARCHIVE ?? join(repository, "target/distrib", archiveName);
assert.ok(existsSync(archive), `there is no ${archive}; run .ci/build-archive`);

/** A directory with only these members of the archive. */
async function unpacked(...members) {
  const directory = scratch();
  const paths = members.map((member) => `${archiveName.replace(".tar.xz", "")}/${member}`);
  await succeed("tar", ["-xJf", archive, "--strip-components=1", "-C", directory, ...paths]);
  return directory;
}

test("the archive is within 8 MB, and has the notices of what is linked in", async () => {
  assert.ok(statSync(archive).size <= 8e6);
  const notices = readFileSync(join(await unpacked("THIRD-PARTY-NOTICES.txt"), "THIRD-PARTY-NOTICES.txt"), "utf8");
  for (const holder of ["Rich Felker", "The Rust Project", "Microsoft Corporation, Daan Leijen", "Amazon.com"]) {
    assert.ok(notices.includes(holder), holder);
  }
  const manifest = readFileSync(join(repository, "Cargo.toml"), "utf8");
  for (const [, crate] of manifest.match(/^\[dependencies\]\n(.*?)\n\n/ms)[1].matchAll(/^([\w-]+) =/gm)) {
    assert.match(notices, new RegExp(`^======== ${crate} \\d`, "m"));
  }
});

test("the binary runs the demo in a root that holds nothing else", async () => {
  const root = await unpacked("mcp-gateway");
  const inRoot = (...args) => succeed("unshare", ["--map-root-user", `--root=${root}`, "/mcp-gateway", ...args]);
  assert.equal(await inRoot("--version"), `mcp-gateway ${version}\n`);
  assert.match(await inRoot("demo"), /\baud\b.*http:\/\/127\.0\.0\.1:\d+/);
});

test("it resolves names and verifies TLS in a container with only hosts, resolv.conf and CA roots", async (t) => {
  const { podman, runtimeArgs, runArgs, name: image, remove } = await testImage();
  // One container depends on the other, so it has to go first.
  t.after(() => podman("rm", "--force", "--ignore", "--time=0", "gateway").finally(remove));
  const names = ["in-hosts.test", "in-dns.test"];
  const tls = await certificate(...names.map((name) => `DNS:${name}`));
  const shared = scratch();
  for (const part of ["key", "cert"]) writeFileSync(join(shared, `${part}.pem`), tls[part]);

  // The two containers share a network that has only loopback.
  const libraries = (await succeed("ldd", [process.execPath])).match(/\/\S+/g);
  const mounts = [process.execPath, programs, shared, ...libraries].map((path) => `--volume=${path}:${path}:ro`);
  const server = [`--entrypoint=${process.execPath}`, image, join(programs, "named-server.mjs"), shared];
  await background(t, "podman", [...runtimeArgs, "run", "--name=servers", ...runArgs, ...mounts, ...server]);

  const root = await unpacked("mcp-gateway");
  const files = {
    "etc/hosts": `127.0.0.1 ${names[0]}\n`,
    "etc/resolv.conf": "nameserver 127.0.0.1\n",
    "etc/ssl/certs/ca-certificates.crt": tls.cert,
  };
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  }
  const own = Object.keys(files).map((path) => `--volume=${join(root, path)}:/${path}:ro`);
  const limits = runArgs.slice(runArgs.indexOf("--ulimit"));
  const container = ["run", "-i", "--name=gateway", "--network=container:servers", ...limits, ...own, "--rootfs", root];
  // This gateway only keeps the container running.
  const idle = ["/mcp-gateway", "serve", "--config=-"];
  await background(t, "podman", [...runtimeArgs, ...container, ...idle], { input: "mcpServers: {}" });

  const inside = ["exec", "-i", "--env=MCP_GATEWAY_STATE_DIR=/state", "gateway", "/mcp-gateway"];
  const mcpServers = Object.fromEntries(
    [...names, "uncertified.test"].map((name) => [
      name,
      { url: `https://${name}/mcp`, required: names.includes(name) },
    ]),
  );
  await succeed("podman", [...runtimeArgs, ...inside, "start", "--config=-"], {
    input: JSON.stringify({ mcpServers }),
  });
  for (const name of names) assert.equal(await podman(...inside, "call", name, "name"), `${name}\n`);
  const refused = await run("podman", [...runtimeArgs, ...inside, "call", "uncertified.test", "name"]);
  assert.match(refused.output, /TLS failed.*not valid for name/);
});
