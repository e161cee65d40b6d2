// The job that follows dist's release, run on dist's real plan against a bare repository.
import assert from "node:assert/strict";
import { cpSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { runner, stopStep } from "./support/act.mjs";
import { git, plainGit } from "./support/git.mjs";
import { repository, scratch } from "./support/paths.mjs";
import { run } from "./support/process.mjs";
import {
  archiveName,
  archivesOf,
  copyOfAction,
  distPlan,
  releaseArchive,
  releaseServer,
  sha256,
  version,
} from "./support/release.mjs";
import { commandServer } from "./support/test-server.mjs";

const script = join(repository, ".github/scripts/release-action.sh");
const plan = await distPlan();

async function project() {
  const [origin, source] = [scratch(), copyOfAction()];
  cpSync(join(repository, "action/digests"), join(source, "action/digests"));
  await git(origin, "init", "--bare", "--initial-branch=main");
  await git(source, "init", "--initial-branch=main");

  /** Commits a version to main and runs the script in a new checkout. `tamper` may spoil its inputs. */
  async function release(number, tamper = () => {}) {
    writeFileSync(join(source, "action/version"), `${number}\n`);
    await git(source, "add", ".");
    await git(source, "commit", "--allow-empty", "-m", `Prepare ${number}`);
    await git(source, "push", origin, "main");
    const [checkout, archives] = [scratch(), scratch()];
    await git(checkout, "clone", "--no-tags", origin, ".");
    for (const name of archivesOf(plan)) writeFileSync(join(archives, name), `${number} ${name}`);
    const thisPlan = { ...plan, announcement_tag: `binary/v${number}`, releases: [{ app_version: number }] };
    await tamper({ checkout, archives, plan: thisPlan });
    return run(script, [archives], { cwd: checkout, env: plainGit, input: JSON.stringify(thisPlan) });
  }

  async function releaseAll(...numbers) {
    for (const number of numbers) {
      const { code, output } = await release(number);
      assert.equal(code, 0, output);
    }
  }

  return {
    origin,
    release,
    releaseAll,
    commitOf: (ref) => git(origin, "rev-parse", ref),
    tags: async () => (await git(origin, "tag")).split("\n").filter(Boolean),
    digests: async (ref) => (await git(origin, "show", `${ref}:action/digests`)).match(/^\d.*/gm),
  };
}

const linesOf = (number) => archivesOf(plan).map((name) => `${number} ${name} ${sha256(`${number} ${name}`)}`);

test("the action's version is the package's", () => {
  assert.equal(plan.releases[0].app_version, version);
});

test("a release records every archive's digest on top of its commit, under both tags", async () => {
  const { releaseAll, commitOf, digests, origin } = await project();
  await releaseAll("1.0.0");
  assert.deepEqual(await digests("v1"), linesOf("1.0.0"));
  assert.equal(await commitOf("v1"), await commitOf("v1.0.0"));
  assert.equal(await commitOf("v1^"), await commitOf("main"));
  assert.equal(await git(origin, "diff", "--name-only", "main", "v1"), "action/digests");
});

test("the next release moves the major tag and keeps the earlier digests", async () => {
  const { releaseAll, commitOf, digests } = await project();
  await releaseAll("1.9.0", "1.10.0");
  assert.equal(await commitOf("v1"), await commitOf("v1.10.0"));
  assert.deepEqual(await digests("v1"), [...linesOf("1.10.0"), ...linesOf("1.9.0")]);
});

test("a prerelease, a fix to an older line and the next major leave the major tag alone", async () => {
  const { releaseAll, commitOf, tags } = await project();
  await releaseAll("1.1.0", "1.2.0-rc.1", "1.0.1", "2.0.0");
  assert.deepEqual(await tags(), ["v1", "v1.0.1", "v1.1.0", "v1.2.0-rc.1", "v2", "v2.0.0"]);
  assert.equal(await commitOf("v1"), await commitOf("v1.1.0"));
});

test("a released version is never changed", async () => {
  const { release, releaseAll, commitOf } = await project();
  await releaseAll("1.0.0");
  const before = await commitOf("v1");
  const { code, output } = await release("1.0.0");
  assert.equal(code, 1);
  assert.match(output, /v1\.0\.0 is already released/);
  assert.deepEqual([await commitOf("v1"), await commitOf("v1.0.0")], [before, before]);
});

for (const [fault, tamper, message] of [
  ["a missing archive", ({ archives }) => rmSync(join(archives, archiveName)), /musl\.tar\.xz was not built/],
  ["a stale version file", ({ checkout }) => writeFileSync(join(checkout, "action/version"), "0.9.0"), /says 0\.9\.0/],
  ["a misspelt tag", ({ plan }) => Object.assign(plan, { announcement_tag: "binary/1.0.0" }), /is binary\/1\.0\.0/],
]) {
  test(`${fault} stops the release before any tag`, async () => {
    const { release, tags } = await project();
    const { code, output } = await release("1.0.0", tamper);
    assert.equal(code, 1);
    assert.match(output, message);
    assert.deepEqual(await tags(), []);
  });
}

test("the action at the new tag installs the released archive", async (t) => {
  const archive = await releaseArchive();
  const { release, origin } = await project();
  const { code, output } = await release(version, (inputs) => {
    writeFileSync(join(inputs.archives, archiveName), archive);
    Object.assign(inputs.plan, plan);
  });
  assert.equal(code, 0, output);
  const action = scratch();
  await git(action, "clone", `--branch=v${version}`, origin, ".");
  const { url } = await releaseServer(t, archive);

  const config = JSON.stringify({ mcpServers: { local: commandServer() } });
  const inputs = { "download-url": url, config, "allow-command": true };
  (await runner(action).runJob([{ uses: "org/mcp-gateway-action@v1", with: inputs }, stopStep()])).assertPassed();
});
