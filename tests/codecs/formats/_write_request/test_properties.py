"""Every history makes a request that its provider takes. PARTWISE_EXAMPLES asks for a longer run."""

import base64
import copy
import json
import os
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from partwise.codecs import history, parts, request
from partwise.codecs.parts import Message, ProviderEcho, ToolResult, ToolUse
from tests import awkward, refusals
from tests.codecs.formats.requests import SIGNED
from tests.support import json_values
from tests.synthetic import FORMATS
from tests.vendors import judge

pytestmark = pytest.mark.parametrize("format", FORMATS)
examples = settings(max_examples=int(os.environ.get("PARTWISE_EXAMPLES", 30)))


def draw_case(data, format):
    provider, model = data.draw(st.sampled_from(awkward.TARGETS[format]))
    return {"provider": provider, "model": model}, data.draw(awkward.histories(format, provider))


def flat(steps):
    return [message for step in steps for message in step]


def is_clients(part, kind):
    return isinstance(part, kind) and not part.provider_executed


def left_to_the_caller(messages, format, model):
    """The rules that a history may break on purpose."""
    said = [part for message in messages for part in message.content]
    if messages and any(is_clients(part, ToolUse) for part in messages[-1].content):
        yield "call-unanswered"
    if format == "openai-responses" or all(isinstance(part, ToolResult) for part in said):
        yield from ("result-unasked", "tools-missing", "first-role")  # Responses may have stored the call
    if not model and '"unsigned"' in history.dumps(messages).decode():
        yield "call-unsigned"  # the provider made it so, and is taken at its word
    if format not in ("anthropic-messages", "bedrock-converse", "gemini", "gemini-interactions") or not said:
        yield "no-messages"


def places(messages):
    """Each part that may hold a mark, without its attachments, and its path."""
    for number, message in enumerate(messages):
        for at, part in enumerate(message.content):
            path = f"messages[{number}].content[{at}]"
            yield path, part.content if isinstance(part, ToolResult) else part
            for inner, attached in enumerate(getattr(part, "attachments", ())):
                yield f"{path}.attachments[{inner}]", attached


def mark_of(value):
    source = getattr(value, "source", None)
    if isinstance(source, parts.Base64Source):
        return re.search(r"mark\d{4}q", base64.b64decode(source.data + "==").decode("latin-1"))
    return re.search(
        r"mark\d{4}q", str(source or getattr(value, "text", "" if isinstance(value, parts.ContentPart) else value))
    )


@examples
@given(data=st.data(), tools=awkward.tool_lists)
def test_a_request_breaks_no_rule_loses_nothing_in_silence_and_leaves_its_input_alone(format, data, tools):
    target, steps = draw_case(data, format)
    messages = flat(steps)
    before = history.dumps(messages), copy.deepcopy(tools)
    encoded = request.encode(messages, format, tools=tools, **target)
    assert (history.dumps(messages), tools) == before
    assert request.encode(history.loads(before[0]), format, tools=tools, **target) == encoded

    assert not refusals.broken(format, encoded.body, **target) - set(
        left_to_the_caller(messages, format, target["model"])
    )
    judge(format, encoded.body, target["provider"])

    sent, warned = json.dumps(encoded.body), {warning.field for warning in encoded.warnings}
    for path, value in places(messages):
        if (mark := mark_of(value)) and not any(form in sent for form in awkward.forms_of(mark[0])):
            assert {path, path.partition(".attachments")[0]} & warned, f"{path} is lost in silence"
        elif mark and path in warned:
            details = [warning.detail for warning in encoded.warnings if warning.field == path]
            assert not any("left out" in detail for detail in details), f"{path} is sent, yet {details}"


def blocks_of(body):
    """A body's conversation as one list, since a later message may be merged into the last one."""
    for message in body.get("messages", body.get("contents", body.get("input"))):
        content = message.get("content", message.get("parts"))
        rest = {key: value for key, value in message.items() if key not in ("content", "parts")}
        for block in content if isinstance(content, list) else [content]:
            yield rest, block


def uncached(message):
    """Only the last four cache points are sent, so they move on by design."""
    content = [part.with_cache_control(None) for part in message.content]
    for at, part in enumerate(content):
        if isinstance(part, ToolResult):
            content[at] = replace(part, attachments=[inner.with_cache_control(None) for inner in part.attachments])
    return replace(message, content=content)


def may_be_sent_as_it_is(step):
    """Whether a step ends in results, as an agent's does, and no rule turns on what may yet join its last message."""
    saved = history.dumps(step)
    is_answered = len(step) > 1 and step[0].role == "assistant"
    return is_answered and b"provider_executed" not in saved and b'"document"' not in saved and b"JVBER" not in saved


@examples
@given(data=st.data())
def test_the_body_for_a_longer_history_extends_the_earlier_one(format, data):
    target, steps = draw_case(data, format)
    messages, earlier = [], []
    for step in steps:
        messages += map(uncached, step)
        if not may_be_sent_as_it_is(step) or data.draw(st.booleans()):
            messages.append(Message.user("And?"))
        blocks = list(blocks_of(request.encode(messages, format, **target).body))
        assert blocks[: len(earlier)] == earlier
        is_held = format == "anthropic-messages"  # a system message moves on until the assistant has answered it
        earlier = blocks[
            : max((at + 1 for at, (rest, _) in enumerate(blocks) if not is_held or rest["role"] != "system"))
        ]


@examples
@given(data=st.data())
def test_a_repair_that_loses_nothing_gives_no_warning(format, data):
    provider, model = data.draw(st.sampled_from(awkward.TARGETS[format]))
    names = data.draw(st.lists(st.sampled_from(awkward.NAMES), min_size=1, max_size=3, unique=True))
    tools = [request.ToolDefinition(name, "", data.draw(st.sampled_from(awkward.EXACT_SCHEMAS))) for name in names]
    calls = [ToolUse(f"é {name}", name, {}, provider_echoes=SIGNED) for name in names]
    results = [Message.tool(ToolResult(call.id, call.name, "")) for call in data.draw(st.permutations(calls))]
    files = parts.Image.from_data(awkward.JPEG, "image/png"), parts.Document.from_data(b"[1]", "application/json")
    messages = [Message.system("A"), Message.system("B"), Message.user("Hi", *files * 6), Message.assistant(*calls)]
    messages += [*results, Message.user("And?")]
    encoded = request.encode(messages, format, tools=tools, provider=provider, model=model)
    assert (encoded.warnings, refusals.broken(format, encoded.body, provider, model)) == ([], set())


_ECHO_KEYS = """signature data citations fields block container field detail reasoning_opaque extra_content id type
audio_id annotation encrypted_content phase status call_id item annotations part other_parts continued follows_reasoning
thought_signature thought unsigned redacted_content carried cache custom namespace name as_posted fetched kind
instructions refusal references url empty_field thinking_block continuation_token""".split()  # noqa: SIM905
_WIRE_KEYS = "type id text content document toolResult cachePoint signature caller format call_id input".split()  # noqa: SIM905
_SCHEMA_KEYS = "type properties items prefixItems required enum const anyOf oneOf allOf $ref $defs".split()  # noqa: SIM905


def values_with(keys, *words):
    return st.recursive(
        st.sampled_from([None, True, False, 3, "", *words]) | json_values,
        lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(keys), inner, max_size=3),
        max_leaves=6,
    )


_payloads = st.dictionaries(
    st.sampled_from(_ECHO_KEYS),
    values_with(_WIRE_KEYS, "text", "compaction", "fallback", "reasoning_details"),
    min_size=8,
)
_schemas = st.dictionaries(
    st.sampled_from(_SCHEMA_KEYS), values_with(_SCHEMA_KEYS, "object", "array", "#", "#/anyOf/0")
)


@examples
@given(data=st.data(), payload=_payloads, schema=_schemas)
def test_no_echo_and_no_schema_makes_an_encoder_raise(format, data, payload, schema):
    target, steps = draw_case(data, format)
    echoes = [ProviderEcho(name, payload) for name in (target["provider"] or format, "partwise")]
    messages = [
        Message(
            message.role, [replace(part, provider_echoes=echoes) for part in message.content], provider_echoes=echoes
        )
        for message in flat(steps)
    ]
    tools = [request.ToolDefinition("tide", "", schema, provider_echoes=echoes)]
    options = request.Options(response_schema=schema, tool_choice="tide", parallel_tool_calls=False)
    assert json.dumps(request.encode(messages, format, tools=tools, options=options, **target).body)
