// A stdio MCP server whose tools declare a strict `outputSchema`. Each returns `count` rows.
import { Server } from "@modelcontextprotocol/sdk/server/index.js";
import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import { CallToolRequestSchema, ListToolsRequestSchema } from "@modelcontextprotocol/sdk/types.js";

const outputSchema = {
  $schema: "http://json-schema.org/draft-07/schema#",
  type: "object",
  properties: { rows: { type: "array", items: { $ref: "#/definitions/row" } } },
  required: ["rows"],
  additionalProperties: false,
  definitions: { row: { type: "integer" } },
};

const server = new Server({ name: "typed-server", version: "1.0.0" }, { capabilities: { tools: {} } });
server.setRequestHandler(ListToolsRequestSchema, () => ({
  tools: ["rows", "filtered_rows"].map((name) => ({ name, inputSchema: { type: "object" }, outputSchema })),
}));
server.setRequestHandler(CallToolRequestSchema, ({ params }) => {
  const data = { rows: Array(params.arguments.count).fill(params.arguments.row ?? 7) };
  return { content: [{ type: "text", text: JSON.stringify(data) }], structuredContent: data };
});
await server.connect(new StdioServerTransport());
