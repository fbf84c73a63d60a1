"""A whole run with a real model, whose calls a grammar fixes and whose server knows nothing of tools."""

import json

import httpx
import pytest

from partwise.codecs.parts import Message
from partwise.stream import agent, stages
from tests.live.test_llama import PATHS, PATIENCE, PROVIDER
from tests.support import check_well_formed, kinds

pytestmark = [pytest.mark.live, pytest.mark.anyio]

HERMES = '<tool_call>\n{"name": "tide", "arguments": {"at": "8006", "days": 2}}\n</tool_call>'
BARE = "<function=tide>\n<parameter=at>\n8006\n</parameter>\n<parameter=days>\n2\n</parameter>\n</function>"


@pytest.fixture
def run(llama):
    async def run(written, format="openai-chat", max_tokens=200):
        ran, history, script = [], [Message.user("When is low tide?")], iter([written, "At noon."])

        def tide(at: str, days: int) -> str:
            ran.append((at, days))
            return "noon"

        async def send(body):
            del body["tools"]  # the server refuses them beside a grammar
            body |= {"stream": True, "max_tokens": max_tokens, "grammar": f"root ::= {json.dumps(next(script))}"}
            return await client.send(client.build_request("POST", PATHS[format], json=body), stream=True)

        fresh = httpx.Limits(max_keepalive_connections=0)  # see `llama`
        async with httpx.AsyncClient(base_url=llama, timeout=PATIENCE, limits=fresh, trust_env=False) as client:
            each_step = [stages.think_tags(), stages.tool_tags()]
            stream = agent.run(send, format, history, [tide], provider=PROVIDER, stages=each_step)
            check_well_formed([event async for event in stream])
        return ran, stream.response.steps

    return run


@pytest.mark.parametrize(
    "written", [HERMES, f"<tool_call>\n{BARE}\n</tool_call>", BARE], ids=["hermes", "qwen", "bare"]
)
async def test_a_call_that_is_written_as_text_is_run_and_answered(run, written):
    ran, (first, second) = await run(f"Let me look.\n{written}")
    assert (ran, kinds(first.content)) == ([("8006", 2)], ["text", "tool-call", "tool-result"])
    assert (first.finish_reason, second.text, second.finish_reason) == ("tool-calls", "At noon.", "stop")


async def test_a_call_in_a_fence_or_a_thought_is_not_run(run):
    ran, [step] = await run(f"<think>{HERMES}</think>Like so:\n```\n{HERMES}\n```")
    assert (ran, step.reasoning.strip(), step.text) == ([], HERMES, f"Like so:\n```\n{HERMES}\n```")


async def test_a_call_that_the_token_limit_cuts_is_not_run(run):
    ran, steps = await run(HERMES.replace("8006", "a long way " * 30), max_tokens=60)
    assert (ran, steps[0].finish_reason, steps[0].tool_calls[0].invalid) == ([], "length", True)
