import { randomUUID } from "node:crypto";
import { cpSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { scratch, testServerBinary } from "./paths.mjs";
import { succeed } from "./process.mjs";

// No network is needed, and podman's default limits are above the hard ones of some sandboxes.
const RUN_ARGS = ["--network", "none", "--ulimit", "nofile=1024:1024", "--ulimit", "nproc=4096:4096"];
const PROGRAMS = { "test-server": testServerBinary, sh: "/bin/sh", cat: "/bin/cat", sleep: "/bin/sleep" };

async function rootFileSystem() {
  const root = scratch();
  for (const [name, path] of Object.entries(PROGRAMS)) {
    cpSync(realpathSync(path), join(root, "bin", name));
    for (const library of (await succeed("ldd", [path])).match(/\/\S+/g)) {
      cpSync(realpathSync(library), join(root, library));
    }
  }
  const tarball = join(scratch(), "image.tar");
  await succeed("tar", ["-cf", tarball, "-C", root, "."]);
  return tarball;
}

/**
 * A podman store of its own, holding one image: the test server and a shell. The gateway under test
 * sees no container but these, whatever else runs on the machine. Call `remove` when done.
 */
export async function testImage() {
  const store = scratch();
  // runc, because crun fails on hybrid cgroups; vfs, because it leaves no mount behind.
  const runtimeArgs = ["--runtime=runc", "--storage-driver=vfs", `--root=${store}/root`, `--runroot=${store}/run`];
  const podman = (...args) => succeed("podman", [...runtimeArgs, ...args]);
  const name = `localhost/mcp-gateway-e2e-${randomUUID()}:1`;
  const defaults = ["--change=ENV PATH=/bin", '--change=ENTRYPOINT ["/bin/test-server"]', '--change=CMD ["stdio"]'];
  await podman("import", ...defaults, await rootFileSystem(), name);

  const server = (fields) => ({ container: name, ...fields, args: [...RUN_ARGS, ...(fields?.args ?? [])] });
  const removeContainers = () => podman("rm", "--all", "--force", "--time=0");
  return {
    name,
    runArgs: RUN_ARGS,
    runtimeArgs,
    podman,
    server,
    /** A server whose container runs a shell script first. */
    serverAfter: (script, fields) =>
      server({ entrypoint: "/bin/sh", entrypointArgs: ["-c", `${script}; exec test-server stdio`], ...fields }),
    config: (mcpServers) => ({
      mcpServers,
      gateway: { containerRuntime: "podman", containerRuntimeArgs: runtimeArgs },
    }),
    /** The ids of all containers, or of those in one state. */
    async containers(status) {
      const filter = status ? [`--filter=status=${status}`] : [];
      return (await podman("ps", "--all", "--quiet", ...filter)).split("\n").filter(Boolean).sort();
    },
    removeContainers,
    async remove() {
      await removeContainers();
      await podman("rmi", "--force", name);
    },
  };
}
