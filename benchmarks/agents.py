"""The agents that race. Each goes on from a history of so many turns for some steps, and returns its last result."""

import json
from collections.abc import Awaitable, Callable
from functools import cache, partial
from time import process_time
from typing import Any

import anthropic
import httpx
import httpx2
import httpx_sse

from benchmarks import transcript
from benchmarks.readers import HEADERS, NOWHERE, Body
from partwise import Options, agent, connect
from tests import synthetic

Steps = Callable[[int], Awaitable[str]]

_URL = f"{NOWHERE}/v1/messages"


@cache
def reply(turn: int) -> list[bytes]:
    return synthetic.frames(transcript.FORMAT, transcript.answer(turn))


class Provider:
    """Answers with the transcript's next turn, one frame a read, and notes the CPU time at which it was asked."""

    def __init__(self, turns: int) -> None:
        self.turns = turns
        self.asked_at: list[float] = []
        self.is_cold = False  # whether each run is to be the first of its conversation in this process

    def httpx_client(self) -> httpx.AsyncClient:
        return httpx.AsyncClient(transport=httpx.MockTransport(lambda sent: self._answer(sent, httpx.Response)))

    def anthropic_client(self) -> anthropic.AsyncAnthropic:
        http = httpx2.AsyncClient(transport=httpx2.MockTransport(lambda sent: self._answer(sent, httpx2.Response)))
        return anthropic.AsyncAnthropic(api_key="none", base_url=NOWHERE, http_client=http)

    def _answer(self, request: Any, response: Any) -> Any:
        frames = reply(self.turns + len(self.asked_at))
        self.asked_at.append(process_time())
        self.last_body: bytes = request.content
        return response(200, headers=HEADERS, stream=Body(frames))


async def look_up(turn: int, harbour: str) -> str:
    return transcript.result(turn)


def _partwise(provider: Provider, client: object, **where: Any) -> Steps:
    options = Options(max_tokens=transcript.MAX_TOKENS, reasoning=transcript.EFFORT)
    connected = partial(connect, client, transcript.MODEL, options=options, **where)
    warm, earlier = connected(), transcript.history(provider.turns)
    tools = [agent.Tool(definition, lambda input: look_up(**input)) for definition in transcript.TOOLS]

    async def go(steps: int) -> str:
        history, model = list(earlier), connected() if provider.is_cold else warm
        async with model.run(history, tools, system=transcript.SYSTEM, max_steps=steps) as run:
            async for _ in run:
                pass
        return history[-1].content[0].content

    return go


def partwise_on_httpx(provider: Provider) -> Steps:
    return _partwise(provider, provider.httpx_client(), url=_URL, format=transcript.FORMAT)


def partwise_on_anthropic(provider: Provider) -> Steps:
    return _partwise(provider, provider.anthropic_client())


def _keeping_dicts(provider: Provider, ask: Callable[[dict], Awaitable[list[dict]]]) -> Steps:
    earlier = transcript.body(provider.turns)

    async def go(steps: int) -> str:
        messages = list(earlier["messages"])
        for _ in range(steps):
            said = await ask(earlier | {"messages": messages})
            results = [
                {"type": "tool_result", "tool_use_id": block["id"], "content": await look_up(**block["input"])}
                for block in said
                if block["type"] == "tool_use"
            ]
            messages += [{"role": "assistant", "content": said}, {"role": "user", "content": results}]
        return messages[-1]["content"][0]["content"]

    return go


def loop(provider: Provider) -> Steps:
    """It checks nothing, and handles no fault."""
    client = provider.httpx_client()

    async def ask(body: dict) -> list[dict]:
        blocks: list[dict] = []
        async with httpx_sse.aconnect_sse(client, "POST", _URL, json=body) as source:
            async for event in source.aiter_sse():
                frame = json.loads(event.data)
                if frame["type"] == "content_block_start":
                    blocks.append(frame["content_block"])
                elif frame["type"] == "content_block_delta":
                    block, delta = blocks[frame["index"]], frame["delta"]
                    key = "partial_json" if "partial_json" in delta else delta["type"].removesuffix("_delta")
                    block[key] = block.get(key, "") + delta[key]
        for block in blocks:
            if "partial_json" in block:
                block["input"] = json.loads(block.pop("partial_json"))
        return blocks

    return _keeping_dicts(provider, ask)


def official(provider: Provider) -> Steps:
    """It keeps dicts too, which the client sends faster than its own objects."""
    client = provider.anthropic_client()

    async def ask(body: dict) -> list[dict]:
        del body["stream"]
        async with client.messages.stream(**body) as stream:
            return [block.to_dict(exclude_none=True) for block in (await stream.get_final_message()).content]

    return _keeping_dicts(provider, ask)


def pydantic_ai(provider: Provider) -> Steps:
    import pydantic_ai as ai
    from pydantic_ai.models.anthropic import AnthropicModel
    from pydantic_ai.providers.anthropic import AnthropicProvider

    earlier: list[Any] = [ai.ModelRequest.user_text_prompt(transcript.QUESTION)]
    for turn in range(provider.turns):
        answer = transcript.answer(turn)
        (call,) = answer.calls
        thought = ai.ThinkingPart("".join(answer.reasoning), signature=answer.signature, provider_name="anthropic")
        said = [thought, ai.TextPart("".join(answer.text)), ai.ToolCallPart(call.name, call.input, call.id)]
        told = ai.ToolReturnPart(call.name, transcript.result(turn), call.id)
        earlier += [ai.ModelResponse(said, provider_name="anthropic"), ai.ModelRequest([told])]
    runner = ai.Agent(
        AnthropicModel(transcript.MODEL, provider=AnthropicProvider(anthropic_client=provider.anthropic_client())),
        instructions=transcript.SYSTEM,
        tools=[ai.Tool.from_schema(look_up, one.name, one.description, one.parameters) for one in transcript.TOOLS],
        model_settings={
            "max_tokens": transcript.MAX_TOKENS,
            "anthropic_thinking": transcript.THINKING,
            "anthropic_effort": transcript.EFFORT,
        },
    )

    async def go(steps: int) -> str:
        async with runner.iter(message_history=earlier) as run:
            async for node in run:
                if not ai.Agent.is_model_request_node(node):
                    continue
                if len(provider.asked_at) == steps:
                    break
                async with node.stream(run.ctx) as stream:
                    async for _ in stream:
                        pass
        return node.request.parts[0].content

    return go
