// The two ways to get the binary without the action. Neither may need the checkout at run time.
import assert from "node:assert/strict";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { repository, scratch, targetDirectory } from "./support/paths.mjs";
import { run, succeed } from "./support/process.mjs";
import { releaseArchive } from "./support/release.mjs";

async function assertDemoRuns(binary) {
  const { code, output } = await run(binary, ["demo"], { cwd: scratch(), env: { HOME: scratch(), PATH: "" } });
  assert.equal(code, 0, output);
  assert.match(output, /\baud\b.*http:\/\/127\.0\.0\.1:\d+/);
}

test("the unpacked archive runs the demo", async () => {
  const directory = scratch();
  if (process.env.MCP_GATEWAY_ARCHIVE) assert.ok((await releaseArchive()).length < 5e6, "the archive is over 5 MB");
  writeFileSync(join(directory, "archive.tar.xz"), await releaseArchive());
  await succeed("tar", ["-xJf", "archive.tar.xz", "--strip-components=1"], { cwd: directory });
  await assertDemoRuns(join(directory, "mcp-gateway"));
});

test("cargo install --git installs the last commit's one binary, which runs the demo", async () => {
  const root = scratch();
  const args = ["install", "--debug", "--locked", `--git=${pathToFileURL(repository)}`, `--root=${root}`];
  const env = {
    ...process.env,
    // Compiled dependencies are shared, but the binary lands elsewhere: other tests are running ours.
    CARGO_BUILD_BUILD_DIR: targetDirectory,
    CARGO_TARGET_DIR: scratch(),
    // As in .cargo/config.toml, which `cargo install` does not read. A difference would rebuild AWS-LC.
    AWS_LC_SYS_NO_JITTER_ENTROPY: "1",
  };
  await succeed("cargo", args, { cwd: scratch(), env, timeout: 840_000 });
  assert.deepEqual(readdirSync(join(root, "bin")), ["mcp-gateway"]);
  await assertDemoRuns(join(root, "bin/mcp-gateway"));
});
