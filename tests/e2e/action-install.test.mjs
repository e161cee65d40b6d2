// How the action gets its binary: the choice of archive, the download, the digest and the tool cache.
import assert from "node:assert/strict";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { releasedAction, stopStep } from "./support/act.mjs";
import { scratch } from "./support/paths.mjs";
import { run } from "./support/process.mjs";
import {
  archiveName,
  archivesOf,
  copyOfAction,
  distPlan,
  pack,
  releaseArchive,
  releaseServer,
  sha256,
  version,
} from "./support/release.mjs";
import { commandServer } from "./support/test-server.mjs";

const inputs = { config: { mcpServers: { local: commandServer() } }, "allow-command": true };
const status = (code) => (response) => response.writeHead(code).end();

/** A well-formed archive that is not the release. Its binary leaves a mark when it is run. */
async function otherArchive() {
  const directory = scratch();
  const mark = join(directory, "ran");
  writeFileSync(join(directory, "script"), `#!/bin/sh\ntouch ${mark}\n`, { mode: 0o755 });
  return { archive: await pack(join(directory, "script")), wasRun: () => existsSync(mark) };
}

describe("under act", () => {
  test("a corrupted archive fails the job with both digests, and is not cached", async (t) => {
    const archive = await releaseArchive();
    const served = Buffer.from(archive);
    served[served.length >> 1] ^= 1;
    const { runJob, gatewayStep, toolCache } = await releasedAction(t, { served });

    const job = await runJob([gatewayStep(inputs), stopStep()]);

    job.assertFailedWith(new RegExp(`SHA-256 mismatch.*expected ${sha256(archive)}, got ${sha256(served)}`));
    assert.ok(!existsSync(join(toolCache, "mcp-gateway")));
  });

  test("another archive under the release's name is not run", async (t) => {
    const other = await otherArchive();
    const { runJob, gatewayStep } = await releasedAction(t, { served: other.archive });
    (await runJob([gatewayStep(inputs), stopStep()])).assertFailedWith(/SHA-256 mismatch/);
    assert.ok(!other.wasRun());
  });

  test("a version with no known digest is not downloaded until sha256 gives one", async (t) => {
    const { runJob, gatewayStep, release } = await releasedAction(t);
    const unknown = { ...inputs, version: "v9.9.9" };

    (await runJob([gatewayStep(unknown), stopStep()])).assertFailedWith(/No SHA-256 is known for \S+ 9\.9\.9/);
    assert.deepEqual(release.downloads, []);

    const digest = sha256(await releaseArchive()).toUpperCase();
    (await runJob([gatewayStep({ ...unknown, sha256: digest }), stopStep()])).assertPassed();
  });

  test("the tool cache saves the next job's download, but a tampered entry is replaced and not run", async (t) => {
    const { runJob, gatewayStep, release, toolCache } = await releasedAction(t);
    const steps = [gatewayStep(inputs), stopStep()];
    (await runJob(steps)).assertPassed();
    (await runJob(steps)).assertPassed();
    assert.equal(release.downloads.length, 1);

    const cached = join(toolCache, "mcp-gateway", version, archiveName);
    const other = await otherArchive();
    writeFileSync(cached, other.archive);
    const job = await runJob(steps);

    job.assertPassed();
    assert.match(job.log, /::warning.*cached/);
    assert.ok(!other.wasRun());
    assert.equal(release.downloads.length, 2);
    assert.equal(sha256(readFileSync(cached)), sha256(await releaseArchive()));
  });

  test("a download is retried after a 429 and after a connection that breaks midway", async (t) => {
    const breakOff = (response) =>
      response.writeHead(200, { "content-length": 1000 }).write("part", () => response.destroy());
    const { runJob, gatewayStep, release } = await releasedAction(t, { faults: [status(429), breakOff] });
    (await runJob([gatewayStep(inputs), stopStep()])).assertPassed();
    assert.equal(release.downloads.length, 3);
  });
});

// act cannot play another platform, and the rest needs no job around it.
describe("install.sh", () => {
  async function install(env, archive) {
    const temp = scratch();
    const defaults = {
      ...{ INPUT_VERSION: "", INPUT_SHA256: "", INPUT_DOWNLOAD_URL: "", INPUT_BINARY: "" },
      ...{ RUNNER_OS: "Linux", RUNNER_ARCH: "X64", RUNNER_TEMP: temp, RUNNER_TOOL_CACHE: scratch() },
      ...{ GITHUB_PATH: join(temp, "path"), GITHUB_OUTPUT: join(temp, "output") },
    };
    const result = await run("bash", [join(copyOfAction(archive), "action/install.sh")], {
      env: { ...defaults, ...env },
    });
    assert.equal(existsSync(defaults.GITHUB_PATH), result.code === 0, "only a good install goes on PATH");
    return result;
  }

  test("each platform asks for its own archive, at the address where dist publishes it", async () => {
    const plan = await distPlan();
    const { artifact_base_url, artifact_download_path } = plan.releases[0].hosting.github;
    const targets = {
      "Linux X64": "x86_64-unknown-linux-musl",
      "Linux ARM64": "aarch64-unknown-linux-musl",
      "macOS X64": "x86_64-apple-darwin",
      "macOS ARM64": "aarch64-apple-darwin",
    };
    const nameOf = (target) => `mcp-gateway-action-${target}.tar.xz`;
    assert.deepEqual(Object.values(targets).map(nameOf).sort(), archivesOf(plan).sort());

    // This curl only notes its request, so that the test stays off the network.
    const bin = scratch();
    writeFileSync(join(bin, "curl"), `#!/bin/sh\ncat >${bin}/request\nprintf 404\nexit 22\n`, { mode: 0o755 });
    for (const [platform, target] of Object.entries(targets)) {
      const [RUNNER_OS, RUNNER_ARCH] = platform.split(" ");
      await install({ RUNNER_OS, RUNNER_ARCH, INPUT_SHA256: sha256(""), PATH: `${bin}:${process.env.PATH}` });
      const url = `${artifact_base_url}${artifact_download_path}/${nameOf(target)}`;
      assert.equal(readFileSync(join(bin, "request"), "utf8"), `url = "${url}"\n`);
    }
  });

  for (const [rule, env, message] of [
    ["Windows is refused", { RUNNER_OS: "Windows" }, /no mcp-gateway for Windows X64\. Use a Linux or macOS/],
    ["32-bit ARM is refused", { RUNNER_ARCH: "ARM" }, /no mcp-gateway for Linux ARM\./],
    ["a floating version is refused", { INPUT_VERSION: "latest" }, /'version' is 'latest'/],
    ["a version cannot be a path", { INPUT_VERSION: "1.0.0/../x" }, /Give a full version/],
    ["a line break in an input stays in its annotation", { INPUT_VERSION: "1%\n::notice::x" }, /1%25%0A::notice::x/],
    ["a short sha256 is refused", { INPUT_SHA256: "abc123" }, /64 hexadecimal digits/],
    ["download-url is http(s)", { INPUT_SHA256: sha256(""), INPUT_DOWNLOAD_URL: "/srv/mirror" }, /http\(s\) URL/],
    ["a missing binary is named", { INPUT_BINARY: "no/such" }, /'no\/such', which is not an executable file/],
    ["sha256 is never ignored", { INPUT_BINARY: "/bin/true", INPUT_SHA256: sha256("") }, /would be ignored/],
  ]) {
    test(rule, async () => {
      const { code, output } = await install(env);
      assert.equal(code, 1);
      assert.match(output, /^::error title=mcp-gateway::.*\n$/);
      assert.match(output, message);
    });
  }

  for (const [rule, code, attempts, message] of [
    ["a 404 is not retried", 404, 1, /::error.*HTTP 404/],
    ["retries end, with the last status", 503, 4, /::error.*in 4 attempts.*503/],
  ]) {
    test(rule, async (t) => {
      const { archive } = await otherArchive();
      const release = await releaseServer(t, archive, Array(5).fill(status(code)));
      const { output } = await install({ INPUT_DOWNLOAD_URL: release.url }, archive);
      assert.match(output, message);
      assert.equal(release.downloads.length, attempts);
    });
  }

  test("a mirror's password is sent but not shown", async (t) => {
    const { archive } = await otherArchive();
    const release = await releaseServer(t, archive);
    const url = `${release.url.replace("//", "//user:mirror-password@")}/`;
    const { code, output } = await install({ INPUT_DOWNLOAD_URL: url }, archive);
    assert.equal(code, 0, output);
    const authorization = `Basic ${btoa("user:mirror-password")}`;
    assert.deepEqual(release.downloads, [{ path: `/${archiveName}`, authorization }]);
    assert.doesNotMatch(output, /mirror-password/);
  });

  test("a tool cache that cannot be written does not stop the install", async (t) => {
    const { archive } = await otherArchive();
    const release = await releaseServer(t, archive);
    const notADirectory = join(scratch(), "file");
    writeFileSync(notADirectory, "");
    const env = { INPUT_DOWNLOAD_URL: release.url, RUNNER_TOOL_CACHE: notADirectory };
    const { code, output } = await install(env, archive);
    assert.equal(code, 0, output);
  });
});
