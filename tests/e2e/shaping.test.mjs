// The official SDK checks each result against the tool's `outputSchema`, and must accept shaped ones.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { startGateway } from "./support/gateway.mjs";
import { programs, scratch } from "./support/paths.mjs";

for (const [route, prefix] of [
  ["/mcp/typed", ""],
  ["/mcp", "typed___"],
]) {
  test(`the SDK accepts offloaded and filtered results on ${route}`, async (t) => {
    const typed = {
      command: process.execPath,
      args: [join(programs, "typed-server.mjs")],
      tool_response_filters: { filtered_rows: ".rows | length" },
    };
    const config = { mcpServers: { typed }, gateway: { payloadDir: scratch(), payloadSizeThreshold: 1000 } };
    const gateway = await startGateway(t, config, { args: ["--allow-command"] });
    const client = new Client({ name: "e2e", version: "1.0.0" });
    const requestInit = { headers: gateway.servers.typed.headers };
    await client.connect(new StreamableHTTPClientTransport(new URL(gateway.url + route), { requestInit }));
    t.after(() => client.close());
    await client.listTools();
    const call = (name, args) => client.callTool({ name: prefix + name, arguments: args });

    assert.deepEqual((await call("rows", { count: 2 })).structuredContent, { rows: [7, 7] });
    await assert.rejects(call("rows", { count: 2, row: "seven" }), /output schema/);
    const { payloadPath } = (await call("rows", { count: 5000 })).structuredContent;
    assert.equal(JSON.parse(readFileSync(payloadPath, "utf8")).structuredContent.rows.length, 5000);
    assert.deepEqual(await call("filtered_rows", { count: 5000 }), { content: [{ type: "text", text: "5000" }] });
  });
}
