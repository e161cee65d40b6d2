import { json } from "node:stream/consumers";

/**
 * A request handler for Node's HTTP/1.1 and HTTP/2 servers. Its one tool says how often it has run with a key.
 * `beforeAnswer` gets each call's arguments, request and response after the tool has run.
 */
export function countingHandler(beforeAnswer = () => {}) {
  const runs = new Map();
  const results = {
    initialize: ({ protocolVersion }) => ({
      protocolVersion,
      capabilities: { tools: {} },
      serverInfo: { name: "counting", version: "1" },
    }),
    "tools/list": () => ({ tools: [{ name: "count", inputSchema: { type: "object" } }] }),
    "tools/call": async ({ arguments: args }, request, response) => {
      runs.set(args.key, (runs.get(args.key) ?? 0) + 1);
      await beforeAnswer(args, request, response);
      return { content: [], structuredContent: { runs: runs.get(args.key) } };
    },
  };
  return async (request, response) => {
    if (request.method !== "POST") return response.writeHead(405).end();
    const { id, method, params } = await json(request);
    if (id === undefined) return response.writeHead(202).end();
    const result = await results[method](params, request, response);
    response.writeHead(200, { "content-type": "application/json" }).end(JSON.stringify({ jsonrpc: "2.0", id, result }));
  };
}

/** One call with no session, so that nothing else goes to the server. Returns the whole answer. */
export async function count({ url, headers }, args) {
  const body = JSON.stringify({
    jsonrpc: "2.0",
    id: 1,
    method: "tools/call",
    params: { name: "count", arguments: args },
  });
  const response = await fetch(url, {
    method: "POST",
    headers: { ...headers, "content-type": "application/json", accept: "application/json" },
    body,
  });
  return response.json();
}

export async function runsOf(server, key) {
  const answer = await count(server, { key });
  return answer.result?.structuredContent?.runs ?? answer;
}
