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
from partwise.codecs._shortening.view import compaction_in
from partwise.codecs.parts import Message, ProviderEcho, ToolResult, ToolUse
from tests import awkward, refusals
from tests.codecs.formats.requests import SIGNED, TIDE
from tests.support import json_values, without_marks
from tests.synthetic import FORMATS
from tests.vendors import judge

pytestmark = pytest.mark.parametrize("format", FORMATS)
examples = settings(max_examples=int(os.environ.get("PARTWISE_EXAMPLES", 30)))


def draw_case(data, format):
    provider, model = data.draw(st.sampled_from(awkward.TARGETS[format]))
    return {"provider": provider, "model": model}, data.draw(awkward.histories(format, provider))


def since_compaction(messages, format, provider):
    """The place of the last compaction that stands for what is before it."""
    for at, message in reversed(list(enumerate(messages))):
        for made_by, summary in filter(None, map(compaction_in, message.content)):
            if message.role == "assistant" and (summary or made_by == (provider or format)):
                return at
    return 0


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


def places(messages, start):
    """Each part that may hold a mark, without its attachments, and its path."""
    for number, message in list(enumerate(messages))[start:]:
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
    for path, value in places(messages, since_compaction(messages, format, target["provider"])):
        if (mark := mark_of(value)) and not any(form in sent for form in awkward.forms_of(mark[0])):
            assert {path, path.partition(".attachments")[0]} & warned, f"{path} is lost in silence"
        elif mark and path in warned:
            details = [warning.detail for warning in encoded.warnings if warning.field == path]
            assert not any("left out" in detail for detail in details), f"{path} is sent, yet {details}"


_HEAD = ("system", "systemInstruction", "system_instruction", "instructions", "tools", "toolConfig")


def prefix_of(body):
    """A body's tools, system text and conversation as one list, since a later message may join the last one."""
    body = without_marks(body, "cachePoint")  # only the last four points are sent, so they move on by design
    yield {key: body.get(key) for key in _HEAD}
    for message in body.get("messages", body.get("contents", body.get("input"))):
        content = message.get("content", message.get("parts"))
        rest = {key: value for key, value in message.items() if key not in ("content", "parts")}
        for block in content if isinstance(content, list) else [content]:
            yield rest, {"type": "text", "text": block} if isinstance(block, str) else block


def is_an_exception(format, messages, encode):
    """Whether the provider makes this request differ from how the next one begins. The manual lists these."""
    said = [part for message in messages for part in message.content]
    answered = {part.tool_use_id for part in said if isinstance(part, ToolResult)}
    waits = any(isinstance(part, ToolUse) and part.provider_executed and part.id not in answered for part in said)
    end = max((at + 1 for at, message in enumerate(messages) if message.role == "assistant"), default=0)
    since = [message for message in messages[end:] if message.role != "system"]
    nothing_to_answer = encode([*messages[:end], *since])[1:] in (
        encode(messages[:end])[1:],
        encode([Message.system("Be brief.")])[1:],
    )
    only_results = all(isinstance(part, ToolResult) for part in said)
    return nothing_to_answer or only_results or (format == "anthropic-messages" and waits)


@examples
@given(data=st.data())
def test_a_request_begins_as_the_one_before_it_did(format, data):
    target, steps = draw_case(data, format)
    options = request.Options(response_schema=data.draw(st.sampled_from([None, {"type": "object"}])))

    def encode(messages):
        return list(prefix_of(request.encode(messages, format, tools=[TIDE], options=options, **target).body))

    messages, earlier = [], []
    for step in steps:
        messages += step
        if data.draw(st.booleans()):
            messages.append(Message.user("And?"))
        blocks = encode(messages)
        if any(compaction_in(part) for message in step for part in message.content):
            earlier = []
        if format == "anthropic-messages" and earlier[1:] and earlier[-1][0]["role"] == "system":
            is_answered = len(blocks) > len(earlier) and blocks[len(earlier)][0]["role"] == "assistant"
            while not is_answered and earlier[1:] and earlier[-1][0]["role"] == "system":
                earlier.pop()  # it must stand right before the answer
        assert blocks[: len(earlier)] == earlier
        if not is_an_exception(format, messages, encode):
            earlier = blocks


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
