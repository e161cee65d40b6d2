import { succeed } from "./process.mjs";

/** Keeps the machine's own git settings, such as signing, out of a test. */
export const plainGit = { GIT_CONFIG_GLOBAL: "/dev/null", GIT_CONFIG_NOSYSTEM: "1" };

export async function git(cwd, ...args) {
  const identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"];
  return (await succeed("git", [...identity, ...args], { cwd, env: plainGit })).trim();
}
