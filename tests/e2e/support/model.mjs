import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";

const input = { text: "there and back" };
const json = JSON.stringify(input);

/** By the end of its path, the events with which each API asks for a call of `probe`'s `echo`. */
const toolCalls = {
  "/messages": [
    {
      type: "message_start",
      message: { id: "m", type: "message", role: "assistant", content: [], usage: { input_tokens: 1 } },
    },
    {
      type: "content_block_start",
      index: 0,
      content_block: { type: "tool_use", id: "c", name: "mcp__probe__echo", input: {} },
    },
    { type: "content_block_delta", index: 0, delta: { type: "input_json_delta", partial_json: json } },
    { type: "content_block_stop", index: 0 },
    { type: "message_delta", delta: { stop_reason: "tool_use" }, usage: { output_tokens: 1 } },
    { type: "message_stop" },
  ],
  "/responses": [
    {
      type: "response.output_item.done",
      item: { type: "function_call", call_id: "c", namespace: "mcp__probe", name: "echo", arguments: json },
    },
    { type: "response.completed", response: { id: "r" } },
  ],
  "/chat/completions": [
    {
      id: "r",
      object: "chat.completion.chunk",
      choices: [
        {
          index: 0,
          finish_reason: "tool_calls",
          delta: {
            role: "assistant",
            tool_calls: [{ index: 0, id: "c", type: "function", function: { name: "probe-echo", arguments: json } }],
          },
        },
      ],
    },
  ],
  ":streamGenerateContent": [
    {
      candidates: [
        {
          finishReason: "STOP",
          content: { role: "model", parts: [{ functionCall: { name: "mcp_probe_echo", args: input } }] },
        },
      ],
    },
  ],
};

/** In place of a model: asks the agent for one tool call, and then refuses, so that the agent ends. */
export async function scriptedModel() {
  let hasAsked = false;
  const server = createServer(async (request, response) => {
    const offersTool = (await text(request)).includes("probe");
    const path = request.url.split("?")[0];
    const [, events] = Object.entries(toolCalls).find(([ending]) => path.endsWith(ending)) ?? [];
    if (events && offersTool && !hasAsked) {
      hasAsked = true;
      const frame = (event) => `${event.type ? `event: ${event.type}\n` : ""}data: ${JSON.stringify(event)}\n\n`;
      response.writeHead(200, { "content-type": "text/event-stream" }).end(events.map(frame).join(""));
    } else {
      const error = { type: "invalid_request_error", code: 400, message: "There is no model here." };
      response.writeHead(400, { "content-type": "application/json" }).end(JSON.stringify({ error }));
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  return { url: `http://127.0.0.1:${server.address().port}`, close: () => server.close().closeAllConnections() };
}
