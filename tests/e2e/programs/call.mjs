// Usage: call.mjs SERVER TOOL [JSON]
// A workflow's later step: calls a tool of the gateway in $MCP_GATEWAY_CONFIG and prints the result as JSON.
import { readFileSync } from "node:fs";
import { callTool } from "../support/client.mjs";

const [server, tool, args = "{}"] = process.argv.slice(2);
const { mcpServers } = JSON.parse(readFileSync(process.env.MCP_GATEWAY_CONFIG, "utf8"));
console.log(JSON.stringify(await callTool(mcpServers[server], tool, JSON.parse(args))));
