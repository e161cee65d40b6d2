// Usage: oidc-server.mjs ISSUER [PORT]
// An MCP server that admits only ISSUER's tokens for its own URL, which it prints once it listens.
// Its tool `whoami` returns the claims that it verified.
import { createServer } from "node:http";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { createRemoteJWKSet, jwtVerify } from "jose";

const [issuer, port = "0"] = process.argv.slice(2);
const ownUrl = () => `http://127.0.0.1:${http.address().port}/mcp`;
let keys;

// Discovery waits for the first request, because a local issuer starts with the gateway.
async function verify(authorization = "") {
  const token = authorization.match(/^Bearer (.+)$/)?.[1];
  if (!token) throw new Error("no bearer token");
  if (!keys) {
    const discovery = await (await fetch(`${issuer}/.well-known/openid-configuration`)).json();
    if (discovery.issuer !== issuer) throw new Error(`discovery names another issuer, ${discovery.issuer}`);
    keys = createRemoteJWKSet(new URL(discovery.jwks_uri));
  }
  const rules = { issuer, audience: ownUrl(), algorithms: ["RS256"], requiredClaims: ["exp"] };
  return (await jwtVerify(token, keys, rules)).payload;
}

const http = createServer(async (request, response) => {
  let claims;
  try {
    claims = await verify(request.headers.authorization);
  } catch (error) {
    response.writeHead(401, { "www-authenticate": 'Bearer error="invalid_token"' }).end(error.message);
    return;
  }
  const server = new McpServer({ name: "oidc-server", version: "1.0.0" });
  server.registerTool("whoami", { description: "The caller's verified claims" }, () => ({
    content: [{ type: "text", text: JSON.stringify(claims) }],
    structuredContent: claims,
  }));
  const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: undefined });
  response.on("close", () => server.close());
  await server.connect(transport);
  await transport.handleRequest(request, response);
});
http.listen(Number(port), "127.0.0.1", () => console.log(ownUrl()));
