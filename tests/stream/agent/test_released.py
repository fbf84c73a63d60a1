"""tests/pinned/plain_runs.json is what `events_of_plain_runs` gave with the code of the first release."""

import json

import msgspec
import pytest

from partwise.codecs.parts import Message
from partwise.stream import StreamError, agent
from tests import synthetic
from tests.support import ROOT, Source
from tests.synthetic import Answer, Call

FORMATS = ("anthropic-messages", "openai-chat", "openai-responses", "gemini", "ollama", "bedrock-converse")


def tide(at: str) -> dict:
    return {"low": {"Vik": "noon", "Å": "dusk"}[at]}


def frames(format, *calls):
    made = [Call(f"call_{at}", name, [json.dumps({"at": at})]) for name, at in calls]
    return synthetic.frames(format, Answer(["So."], ["Hm."], synthetic.signature(len(calls)), made, f"r{len(calls)}"))


async def events_of(format, replies, **options):
    script, seen = iter(replies), []

    async def send(body):
        return Source(next(script))

    try:
        async for event in agent.run(send, format, [Message.user("Go")], [tide], **options):
            seen.append(event)
    except StreamError as failure:
        seen.append(type(failure).__name__)
    return [without_later_fields(event) for event in json.loads(msgspec.json.encode(seen))]


def without_later_fields(event):
    """Events have gained these fields since they were pinned. Each has a default, so no program breaks."""
    if isinstance(event, dict):
        event.pop({"response-metadata": "usage", "tool-result": "exception"}.get(event["type"]), None)
    return event


async def events_of_plain_runs():
    runs = {format: await events_of(format, [frames(format, ("tide", "Vik")), frames(format)]) for format in FORMATS}
    format = FORMATS[0]
    mixed = frames(format, ("tide", "Vik"), ("tide", "Å"), ("tide", "Oslo"), ("wind", "Bodø"))
    broken = [frame.replace(b'\\"}"', b'"') for frame in frames(format, ("tide", "Vik"))]
    return runs | {
        "denied, failed and unknown": await events_of(
            format, [mixed], max_steps=1, approve=lambda call: call.parse()["at"] != "Å"
        ),
        "invalid, and then cut": await events_of(format, [broken, frames(format)[:-3]]),
    }


@pytest.mark.anyio
async def test_a_run_that_asks_for_nothing_new_yields_the_events_of_the_release():
    assert await events_of_plain_runs() == json.loads((ROOT / "tests/pinned/plain_runs.json").read_bytes())
