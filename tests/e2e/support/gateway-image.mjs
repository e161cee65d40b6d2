import { chmodSync, cpSync, existsSync, mkdirSync, realpathSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gatewayBinary, repository, scratch } from "./paths.mjs";
import { launch, run, succeed, until } from "./process.mjs";
import { releaseArchive } from "./release.mjs";

const BASE = "localhost/base:1";
const IMAGE = "localhost/mcp-gateway:1";

async function which(program) {
  return realpathSync((await succeed("sh", ["-c", 'command -v "$0"', program])).trim());
}

/** What the real base brings, from this machine's files, and the libraries of a binary that is not static. */
async function baseFileSystem() {
  const root = scratch();
  const docker = await which("docker");
  cpSync(docker, join(root, "usr/local/bin/docker"));
  for (const program of [docker, gatewayBinary]) {
    for (const library of (await run("ldd", [program])).stdout.match(/\/\S+/g) ?? []) {
      cpSync(realpathSync(library), join(root, library));
    }
  }
  const roots = "/etc/ssl/certs/ca-certificates.crt";
  cpSync(roots, join(root, roots));
  mkdirSync(join(root, "tmp"));
  chmodSync(join(root, "tmp"), 0o1777);
  chmodSync(root, 0o755);
  const tarball = join(scratch(), "base.tar");
  await succeed("tar", ["-cf", tarball, "-C", root, "."]);
  return tarball;
}

/** Builds the Dockerfile as a release does, into the store of a `testImage`. Gives its name. */
export async function buildGatewayImage({ podman, runtimeArgs }) {
  await podman("import", "--change=ENV PATH=/usr/local/bin", await baseFileSystem(), BASE);
  const directory = scratch();
  const archive = join(directory, "archive.tar.xz");
  writeFileSync(archive, await releaseArchive());
  // podman takes its global options after a command as well.
  const options = [...runtimeArgs, "--pull=never", "--layers=false", `--build-arg=BASE=${BASE}`, `--tag=${IMAGE}`];
  await succeed(join(repository, ".github/scripts/build-image.sh"), [archive, ...options]);
  return IMAGE;
}

/** Serves Docker's API for that store alone, for the length of a test. Gives the socket. */
export async function dockerSocket(t, { runtimeArgs }) {
  const socket = join(scratch(), "docker.sock");
  const args = [...runtimeArgs, "system", "service", "--time=0", `unix://${socket}`];
  const { child, finished } = launch("podman", args, { timeout: 0 });
  t.after(() => {
    child.kill();
    return finished;
  });
  await until("the engine listens", () => existsSync(socket));
  // For the container's user. The directory around it stays private.
  chmodSync(socket, 0o666);
  return socket;
}
