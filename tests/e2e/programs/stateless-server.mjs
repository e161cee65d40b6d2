// A server on the official 2.x SDK that speaks only 2026-07-28. Usage: stateless-server.mjs stdio|http
import { createServer } from "node:http";
import { toNodeHandler } from "@modelcontextprotocol/node";
import { createMcpHandler, inputRequired, McpServer } from "@modelcontextprotocol/server";
import { serveStdio } from "@modelcontextprotocol/server/stdio";
import { z } from "zod";

const NOTE = "note://today";
const text = (value) => ({ content: [{ type: "text", text: JSON.stringify(value) }] });

function build(announceUpdate) {
  const capabilities = { logging: {}, resources: { subscribe: true } };
  const server = new McpServer({ name: "stateless", version: "1.0.0" }, { capabilities });
  // Over HTTP the SDK refuses a call whose `Mcp-Param-Region` header is missing.
  const inputSchema = z.object({ region: z.string().meta({ "x-mcp-header": "Region" }) });
  server.registerTool("locate", { inputSchema }, (place) => ({ ...text(place), structuredContent: place }));
  server.registerTool("work", {}, async ({ mcpReq }) => {
    const params = { progressToken: mcpReq._meta.progressToken, progress: 1, total: 2 };
    await mcpReq.notify({ method: "notifications/progress", params });
    await mcpReq.log("error", "halfway");
    // Clients drop progress that they read together with the result.
    await new Promise((resolve) => setTimeout(resolve, 200));
    return text("done");
  });
  server.registerTool("ask", {}, ({ mcpReq }) => {
    const { name, poem, roots } = mcpReq.inputResponses ?? {};
    if (name) return text([name.content.name, poem.content.text, roots.roots[0].uri]);
    const requestedSchema = { type: "object", properties: { name: { type: "string" } } };
    const messages = [{ role: "user", content: { type: "text", text: "A poem" } }];
    return inputRequired({
      inputRequests: {
        name: inputRequired.elicit({ message: "Who?", requestedSchema }),
        poem: inputRequired.createMessage({ messages, maxTokens: 10 }),
        roots: inputRequired.listRoots(),
      },
    });
  });
  server.registerTool("touch", {}, async () => {
    await announceUpdate(server);
    return text("touched");
  });
  server.registerResource("note", NOTE, {}, () => ({ contents: [{ uri: NOTE, text: "Buy milk" }] }));
  server.registerPrompt("greet", {}, () => ({ messages: [{ role: "user", content: { type: "text", text: "Hi" } }] }));
  return server;
}

if (process.argv[2] === "stdio") {
  serveStdio(() => build(({ server }) => server.sendResourceUpdated({ uri: NOTE })), { legacy: "reject" });
} else {
  const handler = createMcpHandler(() => build(() => handler.notify.resourceUpdated(NOTE)), { legacy: "reject" });
  const listener = createServer(toNodeHandler(handler)).listen(0, "127.0.0.1", () => {
    console.log(`http://127.0.0.1:${listener.address().port}/mcp`);
  });
}
