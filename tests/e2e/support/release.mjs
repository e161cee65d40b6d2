import { createHash } from "node:crypto";
import { cpSync, readFileSync, realpathSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { listen } from "./http.mjs";
import { gatewayBinary, repository, scratch } from "./paths.mjs";
import { succeed } from "./process.mjs";

export const version = readFileSync(join(repository, "action/version"), "utf8").trim();

/** What the action asks for on this machine. The archive served under that name is the host's own build. */
export const archiveName = "mcp-gateway-action-x86_64-unknown-linux-musl.tar.xz";

export function sha256(bytes) {
  return createHash("sha256").update(bytes).digest("hex");
}

/** Packs a file as `mcp-gateway`, in the layout of dist's archives. */
export async function pack(binary) {
  const directory = scratch();
  cpSync(realpathSync(binary), join(directory, "mcp-gateway-action/mcp-gateway"));
  await succeed("tar", ["-I", "xz -0 --threads=0", "-cf", archiveName, "mcp-gateway-action"], { cwd: directory });
  return readFileSync(join(directory, archiveName));
}

let archive;

export function releaseArchive() {
  const built = process.env.MCP_GATEWAY_ARCHIVE;
  archive ??= built ? Promise.resolve(readFileSync(built)) : pack(gatewayBinary);
  return archive;
}

/** The action's files as a runner unpacks them, with `archive` recorded as this version's release. */
export function copyOfAction(archive) {
  const directory = scratch();
  for (const entry of ["action.yml", "action", "stop"]) {
    cpSync(join(repository, entry), join(directory, entry), { recursive: true });
  }
  writeFileSync(join(directory, "action/digests"), archive ? `${version} ${archiveName} ${sha256(archive)}\n` : "");
  return directory;
}

/** Serves an archive behind a redirect, as GitHub does. Each of `faults` answers one download first. */
export async function releaseServer(t, archive, faults = []) {
  const downloads = [];
  const { url } = await listen(t, (request, response) => {
    if (request.url === "/asset") return response.end(archive);
    const fault = faults[downloads.length];
    downloads.push({ path: request.url, authorization: request.headers.authorization });
    if (fault) return fault(response);
    if (!request.url.endsWith(`/${archiveName}`)) return response.writeHead(404).end();
    response.writeHead(302, { location: "/asset" }).end();
  });
  return { url, downloads };
}

export async function distPlan() {
  const { CARGO_HOME, RUSTUP_HOME } = process.env;
  const args = ["plan", `--tag=binary/v${version}`, "--output-format=json"];
  return JSON.parse(await succeed("dist", args, { cwd: repository, env: { CARGO_HOME, RUSTUP_HOME } }));
}

export function archivesOf(plan) {
  return Object.keys(plan.artifacts).filter((name) => name.endsWith(".tar.xz"));
}
