"""What the tests of a run share."""

import functools
import json

import anyio
import trio
import trio.testing

from partwise.codecs import request
from partwise.codecs.parts import Message
from partwise.stream import StreamError, agent
from tests.refusals import broken
from tests.support import check_well_formed
from tests.vendors import JUDGES

CHAT = "openai-chat"


def run(model, /, *tools, history=None, format=CHAT, **options):
    return agent.run(model, format, [Message.user("Go")] if history is None else history, tools, **options)


async def seen_in(stream):
    """All the events, which must be well formed, of a stream that may fail."""
    seen = []
    try:
        async with stream:
            async for event in stream:
                seen.append(event)
    except StreamError as failure:
        assert failure.error == seen[-1]
    check_well_formed(seen)
    return seen


def results_in(history):
    return [part.content for message in history if message.role == "tool" for part in message.content]


def check_sendable(history, format, tools):
    _judge(format, json.dumps(request.encode(history, format, tools=tools).body))


@functools.cache
def _judge(format, body):
    JUDGES[format](json.loads(body))
    assert not broken(format, json.loads(body)), body


def on_a_mock_clock(test):
    """Runs an async test on trio, where a sleep takes no time."""

    @functools.wraps(test)
    def synchronous(**arguments):
        trio.run(functools.partial(test, **arguments), clock=trio.testing.MockClock(autojump_threshold=0))

    return synchronous


def timed(model, times):
    async def send(body):
        times.append(anyio.current_time())
        return await model(body)

    return send
