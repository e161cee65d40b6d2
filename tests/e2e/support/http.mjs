import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createTlsServer } from "node:https";
import { join } from "node:path";
import { scratch } from "./paths.mjs";
import { succeed } from "./process.mjs";

/** Serves `handler` on a free loopback port for the length of a test, over TLS if given a certificate. */
export async function listen(t, handler, tls) {
  const server = (tls ? createTlsServer(tls, handler) : createServer(handler)).listen(0, "127.0.0.1");
  await once(server, "listening");
  t.after(() => server.close().closeAllConnections());
  const { port } = server.address();
  return { server, port, url: `${tls ? "https" : "http"}://127.0.0.1:${port}` };
}

/** Only for a port that has to be named before its server starts. */
export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** A certificate for these names that is its own authority. `file` is for those who must trust it. */
export async function certificate(...names) {
  const [keyFile, file] = ["key.pem", "cert.pem"].map((name) => join(scratch(), name));
  const request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "1", "-subj", "/CN=e2e"];
  const extensions = [`subjectAltName=${names.join(",")}`, "basicConstraints=CA:FALSE"];
  await succeed("openssl", [
    ...request,
    ...extensions.flatMap((text) => ["-addext", text]),
    "-keyout",
    keyFile,
    "-out",
    file,
  ]);
  return { file, keyFile, key: readFileSync(keyFile, "utf8"), cert: readFileSync(file, "utf8") };
}
