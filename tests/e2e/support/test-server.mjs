import { testServerBinary } from "./paths.mjs";

/** The test server as a plain command, which needs `--allow-command`. */
export function commandServer(...flags) {
  return { command: testServerBinary, args: ["stdio", ...flags] };
}
