import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";

export const repository = resolve(import.meta.dirname, "../../..");
export const programs = join(repository, "tests/e2e/programs");
export const targetDirectory = resolve(repository, process.env.CARGO_TARGET_DIR ?? "target");
export const gatewayBinary = resolve(process.env.MCP_GATEWAY_BINARY ?? join(targetDirectory, "debug/mcp-gateway"));
export const testServerBinary = join(targetDirectory, "debug/examples/test-server");
export const everything = join(
  repository,
  "tests/e2e/node_modules/@modelcontextprotocol/server-everything/dist/index.js",
);

const scratchRoot = mkdtempSync(join(tmpdir(), "e2e-"));
// At exit, so that it is still there for every `after` hook.
process.on("exit", () => rmSync(scratchRoot, { recursive: true, force: true }));

/** A new empty directory outside the checkout. */
export function scratch() {
  return mkdtempSync(`${scratchRoot}/`);
}
