"""Takes the official Python client on a tour. Reads the plan on stdin and prints what it saw."""

import json
import sys
from contextlib import AsyncExitStack
from typing import Any

import anyio
import httpx2
from mcp import Client, types
from mcp.client.streamable_http import streamable_http_client

HTTP_TIMEOUT_SECONDS = 30

Json = dict[str, Any]


def plain(model: Any) -> Json:
    return model.model_dump(mode="json", by_alias=True, exclude_none=True)


class Tourist:
    def __init__(self, plan: Json, http: httpx2.AsyncClient, stack: AsyncExitStack) -> None:
        self.plan = plan
        self.stack = stack
        self.heard: list[Json] = []
        self.news = anyio.Event()
        self.client = Client(
            streamable_http_client(plan["url"], http_client=http),
            mode="auto" if plan["era"] == "stateless" else "legacy",
            log_level="debug",
            sampling_callback=self.answer("sampling/createMessage", types.CreateMessageResult),
            elicitation_callback=self.answer("elicitation/create", types.ElicitResult),
            list_roots_callback=self.answer("roots/list", types.ListRootsResult),
            message_handler=self.hear,
        )

    def answer(self, method: str, result: Any) -> Any:
        async def callback(*_: Any) -> Any:
            return result.model_validate(self.plan["answers"][method])

        return callback

    async def hear(self, message: Any) -> None:
        if not isinstance(message, Exception):
            self.heard.append(plain(message))
            self.news.set()

    async def notification(self, method: str, pattern: str) -> bool:
        while not any(each["method"] == method and pattern in json.dumps(each) for each in self.heard):
            self.news = anyio.Event()
            await self.news.wait()
        return True

    async def call_tool(self, name: str, arguments: Json) -> Json:
        steps: list[list[float | None]] = []

        async def on_progress(progress: float, total: float | None, _: str | None) -> None:
            steps.append([progress, total])

        result = await self.client.call_tool(name, arguments, progress_callback=on_progress)
        return plain(result) | {"firstProgress": steps[:1]}

    async def watch(self, uri: str) -> bool:
        if self.plan["era"] == "stateless":
            await self.stack.enter_async_context(self.client.listen(resource_subscriptions=[uri]))
        else:
            await self.client.subscribe_resource(uri)
        return True

    async def take(self, action: str, *args: Any) -> Any:
        client = self.client
        actions: dict[str, Any] = {
            "listTools": client.list_tools,
            "listPrompts": client.list_prompts,
            "listResources": client.list_resources,
            "listResourceTemplates": client.list_resource_templates,
            "readResource": client.read_resource,
            "getPrompt": client.get_prompt,
            "complete": lambda name, argument: client.complete(types.PromptReference(name=name), argument),
            "callTool": self.call_tool,
            "watch": self.watch,
            "notification": self.notification,
        }
        result = await actions[action](*args)
        return result if isinstance(result, bool | dict) else plain(result)


async def main() -> None:
    plan = json.load(sys.stdin)
    async with AsyncExitStack() as stack:
        http = httpx2.AsyncClient(headers=plan.get("headers"), timeout=HTTP_TIMEOUT_SECONDS)
        tourist = Tourist(plan, await stack.enter_async_context(http), stack)
        await stack.enter_async_context(tourist.client)
        seen = {}
        for name, step in plan["steps"].items():
            print(name, file=sys.stderr)
            seen[name] = await tourist.take(*step)
        print(json.dumps({"version": tourist.client.protocol_version, "seen": seen}))


anyio.run(main)
