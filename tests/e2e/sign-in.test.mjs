import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { after, test } from "node:test";
import * as current from "@modelcontextprotocol/client";
import { auth, UnauthorizedError } from "@modelcontextprotocol/sdk/client/auth.js";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { decodeJwt } from "jose";
import Provider from "oidc-provider";
import { freePort, listen } from "./support/http.mjs";
import { repository, scratch } from "./support/paths.mjs";
import { launch, until } from "./support/process.mjs";
import * as signIn from "./support/sign-in.mjs";

const { application, githubProvider, loginOf, openPage, photograph, post, press, rsaKey } = signIn;

const browser = await signIn.launchBrowser();
after(() => browser.close());

const SDKS = {
  "1.x": { Client, StreamableHTTPClientTransport, UnauthorizedError, finish: (answer) => answer.get("code") },
  "2.x": { ...current, finish: (answer) => answer },
};

/** Its access tokens last a second, so that the gateway has to renew them. */
async function oidcProvider(t, origin) {
  const { url: issuer } = await listen(t, (request, response) => handle(request, response));
  const [clientId, clientSecret] = ["gateway", "a secret: 100% & more"];
  const provider = new Provider(issuer, {
    clients: [
      {
        client_id: clientId,
        client_secret: clientSecret,
        grant_types: ["authorization_code", "refresh_token"],
        redirect_uris: [`${origin}/oauth/callback/corp`],
      },
    ],
    jwks: { keys: [rsaKey().export({ format: "jwk" })] },
    pkce: { required: () => true },
    rotateRefreshToken: true,
    ttl: { AccessToken: 1 },
  });
  const handle = provider.callback();
  const grants = [];
  provider.on("grant.success", ({ oidc }) => grants.push(oidc.params.grant_type));
  return { grants, config: { name: "corp", type: "oidc", issuer, clientId, clientSecret } };
}

async function gatewayWith(t, providers, port) {
  const config = { mcpServers: await signIn.ownTokenServers(t), gateway: { authServer: { providers } } };
  return (await signIn.serve(t, port ?? (await freePort()), config)).url;
}

for (const [version, sdk] of Object.entries(SDKS)) {
  test(`given only the URL, the ${version} SDK signs in at two providers, calls, refreshes and is revoked`, async (t) => {
    const [port, github] = [await freePort(), await githubProvider(t)];
    const corp = await oidcProvider(t, `http://127.0.0.1:${port}`);
    const origin = await gatewayWith(t, [corp.config, github], port);
    const page = await openPage(t, browser, { viewport: { width: 800, height: 600 } });
    const app = await application(t, page);
    const transport = () => new sdk.StreamableHTTPClientTransport(new URL(`${origin}/mcp/own`), { authProvider: app });
    const newClient = () => new sdk.Client({ name: "e2e", version: "1.0.0" });

    const first = transport();
    await assert.rejects(newClient().connect(first), sdk.UnauthorizedError);
    await photograph(page, "consent");
    await press(page, "Allow");
    await page.locator("[name=login]").fill("ada");
    await page.locator("[name=password]").fill("any");
    await press(page, "Sign-in");
    await press(page, "Continue");
    await first.finishAuth(sdk.finish(await app.answer()));
    const { sub, gh_login, aud } = decodeJwt(app.saved.tokens.access_token);
    assert.deepEqual([sub, gh_login, aud], ["ada", "octocat", `${origin}/mcp/own`]);

    const client = newClient();
    await client.connect(transport());
    t.after(() => client.close());
    const caller = async () =>
      loginOf(github, (await client.callTool({ name: "headers", arguments: { backwards: true } })).structuredContent);
    assert.equal(await caller(), "octocat");

    await until("a refresh has renewed the provider's token", async () => {
      const { refresh_token: before } = app.saved.tokens;
      app.saved.tokens.access_token = "no-longer-valid";
      assert.equal(await caller(), "octocat");
      assert.notEqual(app.saved.tokens.refresh_token, before);
      return corp.grants.includes("refresh_token");
    });

    const revocation = { token: app.saved.tokens.refresh_token, client_id: app.saved.client.client_id };
    assert.equal((await post(`${origin}/oauth/revoke`, revocation)).status, 200);
    await assert.rejects(caller(), sdk.UnauthorizedError);
    assert.equal(await page.title(), "Allow access? · MCP gateway");
  });
}

test("the pages keep a client's name as text, refuse a frame, and tell an outsider what to do", async (t) => {
  const github = await githubProvider(t);
  const origin = await gatewayWith(t, [github]);
  const page = await openPage(t, browser, { viewport: { width: 390, height: 700 }, colorScheme: "dark" });
  const name = `<img src=x> ${"W".repeat(60)}`;
  const app = await application(t, page, name);
  await auth(app, { serverUrl: `${origin}/mcp` });
  const link = page.url();
  assert.equal(await page.locator("bdi").textContent(), name);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 390);
  await photograph(page, "consent-narrow");

  await page.context().addCookies([{ name: "dotcom_user", value: "outsider", url: github.host }]);
  await press(page, "Allow");
  await page.getByText("Ask an owner to add you").waitFor();
  await photograph(page, "not-a-member");
  await page.getByRole("link").click();
  assert.equal((await app.answer()).get("error"), "access_denied");

  await page.goto(link.replace("callback", "elsewhere"));
  await page.getByText("not one that the application registered").waitFor();
  await photograph(page, "bad-request");

  const framer = await listen(t, (_, response) => {
    response.setHeader("content-type", "text/html").end(`<iframe src="${link}"></iframe>`);
  });
  await page.goto(framer.url);
  assert.match(page.frames()[1].url(), /^chrome-error:/);
});

test("the conformance suite's authorization server scenarios pass", async (t) => {
  const origin = await gatewayWith(t, [await githubProvider(t)]);
  const body = JSON.stringify({ redirect_uris: ["http://127.0.0.1/callback"] });
  const { client_id } = await (await fetch(`${origin}/oauth/register`, { method: "POST", body })).json();
  const [directory, page] = [scratch(), await openPage(t, browser)];
  const suite = join(repository, "tests/e2e/node_modules/@modelcontextprotocol/conformance/dist/index.js");
  const options = [`--url=${origin}`, `--client-id=${client_id}`, `--resource=${origin}/mcp/own`];
  const args = [suite, "authorization", ...options, `--port=${await freePort()}`, `--output-dir=${directory}`];
  const { child, finished } = launch(process.execPath, args);
  t.after(() => child.kill());
  for await (const line of createInterface(child.stdout)) {
    if (!line.startsWith(`${origin}/oauth/authorize?`)) continue;
    await page.goto(line);
    await press(page, "Allow");
  }
  const { code, output } = await finished;
  assert.equal(code, 0, output);
  const files = readdirSync(directory, { recursive: true }).filter((file) => file.endsWith("checks.json"));
  const checks = files.flatMap((file) => JSON.parse(readFileSync(join(directory, file), "utf8")));
  assert.ok(files.length >= 2 && checks.some(({ id }) => id === "authorization-code-grant"), output);
  assert.deepEqual(
    checks.filter(({ status }) => status !== "SUCCESS"),
    [],
  );
});
