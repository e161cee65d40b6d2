import { generateKeyPairSync } from "node:crypto";
import { join } from "node:path";
import { auth } from "@modelcontextprotocol/sdk/client/auth.js";
import { chromium } from "playwright-core";
import { listen } from "./http.mjs";
import { gatewayBinary, testServerBinary } from "./paths.mjs";
import { background, succeed, until } from "./process.mjs";

export const rsaKey = () => generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey;

export async function launchBrowser() {
  const executablePath = (await succeed("sh", ["-c", "command -v chromium"])).trim();
  // The provider's pages ask for a web font; nothing may leave this machine.
  const args = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
  return chromium.launch({ executablePath, args });
}

export async function openPage(t, browser, options) {
  const context = await browser.newContext(options);
  t.after(() => context.close());
  return context.newPage();
}

/** With `SCREENSHOTS` set to a directory, saves the page there. */
export async function photograph(page, name) {
  if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`) });
}

/** GitHub's stand-in, as an entry for `providers`. */
export async function githubProvider(t) {
  const { firstLine: host } = await background(t, testServerBinary, ["github-login"]);
  const app = { clientId: "Iv1.gateway", clientSecret: "secret-of-the-app" };
  return { name: "github", type: "github", host, ...app, allowedOrgs: ["acme"] };
}

/** `mcpServers` with one, `own`, that is sent each user's GitHub token. */
export async function ownTokenServers(t) {
  const { firstLine: url } = await background(t, testServerBinary, ["http"]);
  return { own: { type: "http", url, auth: { type: "upstream-token", provider: "github" } } };
}

/** Whom GitHub takes the server's caller for, given what the `headers` tool saw. */
export async function loginOf(github, backwards) {
  const authorization = [...backwards.authorization].reverse().join("");
  return (await (await fetch(`${github.host}/api/v3/user`, { headers: { authorization } })).json()).login;
}

export async function startRedis(t, directory, args) {
  const durable = ["--dir", directory, "--appendonly", "yes", "--appendfsync", "always"];
  const redis = await background(t, "redis-server", ["--bind", "127.0.0.1", ...durable, ...args]);
  await until("Redis is ready", () => redis.said.stdout.includes("Ready to accept"));
  return redis;
}

export async function serve(t, port, config, env) {
  const args = ["serve", "--config=-", `--listen=127.0.0.1:${port}`];
  const running = await background(t, gatewayBinary, args, { input: JSON.stringify(config), env });
  return { ...running, url: `http://127.0.0.1:${port}` };
}

/** An `OAuthClientProvider` that knows nothing of the gateway, and opens its links in `page`. */
export async function application(t, page, name = "Editor") {
  const { url } = await listen(t, (_, response) => response.end("Signed in."));
  const redirectUrl = `${url}/callback`;
  const saved = {};
  const keep = (key) => (value) => {
    saved[key] = value;
  };
  return {
    saved,
    redirectUrl,
    clientMetadata: { client_name: name, redirect_uris: [redirectUrl] },
    clientInformation: () => saved.client,
    saveClientInformation: keep("client"),
    tokens: () => saved.tokens,
    saveTokens: keep("tokens"),
    codeVerifier: () => saved.verifier,
    saveCodeVerifier: keep("verifier"),
    discoveryState: () => saved.discovery,
    saveDiscoveryState: keep("discovery"),
    invalidateCredentials: (what) => delete saved[what],
    redirectToAuthorization: (link) => page.goto(link.href),
    /** The parameters with which the browser comes back. */
    async answer() {
      await page.waitForURL(`${redirectUrl}?*`);
      return new URL(page.url()).searchParams;
    },
  };
}

export const press = (page, name) => page.getByRole("button", { name }).click();

/** For a gateway whose one provider is GitHub. Gives the application, signed in. */
export async function signIn(t, page, serverUrl) {
  const app = await application(t, page);
  await auth(app, { serverUrl });
  await press(page, "Allow");
  await auth(app, { serverUrl, authorizationCode: (await app.answer()).get("code") });
  return app;
}

export function post(url, fields) {
  return fetch(url, { method: "POST", body: new URLSearchParams(fields) });
}
