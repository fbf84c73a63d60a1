"""Synthetic frames, and the readings of them, that the tests of several formats share."""

from partwise.codecs import outputs, request
from partwise.codecs.assembler import assemble
from partwise.codecs.parts import Message, ToolResult
from tests import rich_streams, synthetic
from tests.codecs.test_fast_paths import check_fast_agrees_with_general
from tests.rich_streams import gemini, streamed_args
from tests.support import chat, events_of, read, run_decoder


def rich(format):
    return read(rich_streams.body(format), format)


def next_request(response, format, *results):
    results = results or [ToolResult(call.tool_call_id, call.tool_name, "ok") for call in response.tool_calls]
    return request.encode([Message.user("Hi"), response.message, Message.tool(*results)], format)


def fragment(index=None, id=None, name=None, arguments=None):
    return chat({"tool_calls": [{"index": index, "id": id, "function": {"name": name, "arguments": arguments}}]})


BEGIN_RM = gemini({"functionCall": {"name": "rm", "willContinue": True}})

HALF_A_PATH = streamed_args({"jsonPath": "$.path", "stringValue": "/home", "willContinue": True})

STOP = gemini(finishReason="STOP")


def event(kind, index=0, **fields):
    return {"type": f"response.{kind}", "output_index": index, **fields}


def added(**item):
    return event("output_item.added", item=item)


def done(**item):
    return event("output_item.done", item=item)


COMPLETED = event("completed", response={})

AT_LIMIT = event("incomplete", response={"incomplete_details": {"reason": "max_output_tokens"}})

SHELL = {"type": "custom_tool_call", "call_id": "c", "name": "sh"}

FUNCTION = {"type": "function_call", "call_id": "c", "name": "f"}


def decoded(format, *payloads):
    """The response to these frames, which must not depend on the fast paths or change on its way through the relay."""
    data = b"".join(synthetic.frame(format, payload) for payload in payloads)
    check_fast_agrees_with_general(data, format)
    stream = events_of(data, format)
    assert assemble(run_decoder([outputs.encoder("sse").feed(stream)])) == assemble(stream)
    return assemble(stream)


def inputs(response):
    return [None if call.invalid else call.parse() for call in response.tool_calls]
