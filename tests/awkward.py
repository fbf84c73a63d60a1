"""Synthetic histories and tools that are awkward but ordinary. Each thing said has a mark of its own, to find it by."""

import base64
import functools
import itertools
import json
import re

from hypothesis import strategies as st

from partwise.codecs import request
from partwise.codecs.assembler import assemble
from partwise.codecs.parts import Audio, CacheControl, Document, Image, Message, Text, ToolResult, ToolUse, Video
from tests import rich_streams, synthetic
from tests.support import run_decoder

TARGETS = {
    "anthropic-messages": [(None, None), (None, "claude-sonnet-4-5"), (None, "claude-opus-5-5"), ("mimo", None)],
    "openai-chat": [(None, None), (None, "gpt-4o"), ("mistral", None), ("deepseek", None), ("openrouter", None)],
    "openai-responses": [(None, None), (None, "gpt-5.1"), ("xai", "grok-4")],
    "gemini": [(None, None), (None, "gemini-2.5-flash"), (None, "gemini-3-pro-preview")],
    "gemini-interactions": [(None, None), (None, "gemini-2.5-flash"), (None, "gemini-3-pro-preview")],
    "ollama": [(None, None)],
    "bedrock-converse": [
        (None, None),
        (None, "us.anthropic.claude-sonnet-4-5-20250929-v1:0"),
        (None, "us.amazon.nova-pro-v1:0"),
        (None, "us.meta.llama3-3-70b-instruct-v1:0"),
        (None, "mistral.mistral-large-2407-v1:0"),
        (None, "us.writer.palmyra-x5-v1:0"),
    ],
}
"""Each format's providers and models."""

PNG, JPEG, GIF, PDF, WAV = b"\x89PNG\r\n\x1a\n", b"\xff\xd8\xff\xe0", b"GIF89a", b"%PDF-1.7", b"RIFF\0\0\0\0WAVE"
NAMES = ["tide", "files.find", "files_find", "files/find", "潮汐", "3d", "a b", "x" * 64, "x" * 65, "a." * 63 + "yz"]

_TEXT, _LEAF = {"type": "string"}, {"type": "object", "properties": {"n": {"type": "integer"}}, "required": ["n"]}
_NODE = {"type": "object", "properties": {"children": {"type": "array", "items": {"$ref": "#/$defs/Node"}}}}
EXACT_SCHEMAS = [
    {},
    {"type": "object"},
    {"properties": {"at": _TEXT}},
    {"type": "object", "properties": {"at": {"enum": ["N", "S"]}, "stops": {"type": "array"}, "any": True}},
    {"type": "object", "properties": {"leaf": {"$ref": "#/$defs/Leaf"}}, "$defs": {"Leaf": _LEAF}},
    {"$ref": "#/definitions/Leaf", "definitions": {"Leaf": _LEAF}},
    {"allOf": [_LEAF, {"properties": {"at": _TEXT}}]},
    {
        "type": "object",
        "properties": {"at": {"anyOf": [_TEXT, {"type": "null"}]}, "more": {"type": ["object", "null"]}},
    },
    {"type": "object", "properties": {"pair": {"type": "array", "items": [_TEXT, {"type": "object"}]}}},
    {"type": "object", "properties": {"pair": {"type": "array", "prefixItems": [_TEXT, _TEXT], "items": False}}},
    {"type": "object", "properties": {"enum": _TEXT, "anyOf": _TEXT, "items": {"type": "array"}, "$ref": _TEXT}},
]
"""Every format can say what these say."""
SCHEMAS = [
    *EXACT_SCHEMAS,
    {"$ref": "#/$defs/Node", "$defs": {"Node": _NODE}},
    {"type": "object", "properties": {"next": {"$ref": "#"}}},
    {"anyOf": [_LEAF, {"type": "object", "properties": {"n": _TEXT}}]},
    {"oneOf": [{"$ref": "#/$defs/Leaf"}, {"$ref": "#/$defs/Node"}], "$defs": {"Leaf": _LEAF, "Node": _NODE}},
    {"anyOf": [{"properties": {"a": _LEAF}}, {"properties": {"b": {"$ref": "#/anyOf/0/properties/a"}}}]},
    {"type": "object", "properties": {"at": {"oneOf": [_LEAF, {"type": "array"}, {"const": 3}]}}},
    {"type": "object", "properties": {"at": {"$ref": "#/$defs/Gone"}}},
    {"type": "array"},
]

tool_lists = st.lists(
    st.builds(
        request.ToolDefinition, st.sampled_from(NAMES), st.sampled_from(["", "Finds."]), st.sampled_from(SCHEMAS)
    ),
    max_size=3,
)


def _inline(kind, head, media_type, **fields):
    return lambda mark, **more: kind.from_data(head.ljust(12) + mark.encode(), media_type, **fields, **more)


def _linked(kind, url, media_type=None, **fields):
    return lambda mark, **more: kind.from_url(url.format(mark), media_type, **fields, **more)


_DOCUMENTS = [
    _inline(Document, PDF, "application/pdf", name="times.pdf"),
    _inline(Document, PDF, "application/octet-stream"),
    _inline(Document, b"a,b", "text/csv", name="潮  汐.csv"),
    _inline(Document, b"Low", "text/plain; charset=utf-8"),
    _inline(Document, b"[1]", "application/json", name="times.json"),
]
_GIVEN = [
    Text,
    lambda mark, **more: Text(f" {mark} \n", **more),
    lambda mark, **more: Text("", **more),
    lambda mark, **more: Text(" \n", **more),
    *_DOCUMENTS,
    _inline(Document, PNG, "application/pdf"),
    _inline(Document, b"PK\3\4\xff", "application/zip"),
    _inline(Document, b"\xe5\xe6", "text/plain"),
    _inline(Image, PNG, "image/png"),
    _inline(Image, JPEG, "image/png"),
    _inline(Image, JPEG, "IMAGE/JPG"),
    _inline(Image, GIF, "image/gif"),
    _inline(Image, PDF, "image/png"),
    _inline(Image, b"<svg/>", "image/svg+xml"),
    _inline(Image, b"II*\0", "image/tiff"),
    _inline(Audio, WAV, "audio/mpeg"),
    _inline(Video, b"\0\0\0\0ftypmp42", "video/mp4"),
    lambda mark, **more: Image.from_data(b"", "image/png", **more),
    lambda mark, **more: Image.from_file_id(mark, **more),
    _linked(Image, "https://example.com/{}"),
    _linked(Image, "https://example.com/{}.svg"),
    _linked(Image, "file:///{}.png"),
    _linked(Image, "s3://charts/{}.png"),
    _linked(Document, "https://example.com/{}.pdf", name="times"),
    _linked(Document, "https://example.com/{}.csv"),
    _linked(Document, "https://example.com/pdf/{}"),
    _linked(Document, "file:///{}.txt", "text/plain", name="times"),
    _linked(Document, "s3://charts/{}.pdf"),
    _linked(Document, "data:text/plain,{}"),
    _linked(Video, "https://example.com/watch?v={}"),
]
_RESULTS = [str, str, lambda _: "", lambda _: " ", lambda _: None, lambda mark: [mark]]
_RESULTS += [lambda mark: {"at": mark}, lambda mark: {"error": {"$ref": mark}}, lambda _: {}]
_IDS = ["call_1", "call_2", "functions.tide:0", "x" * 200, "with space/é"]
_caches = st.sampled_from([None] * 4 + [CacheControl(), CacheControl("one_hour")])


def forms_of(mark):
    """A mark as text, and as it stands in the base64 of the media above."""
    return mark, base64.b64encode(mark.encode()).decode()


@functools.lru_cache(maxsize=4096)
def _streamed(format, provider, frames):
    return assemble(run_decoder([b"".join(frames)], format, provider=provider)).message


def _own_ids(mark):
    return lambda found: f'"{mark[1:]}{found[1][-1]}"'


@st.composite
def _answers(draw, format, provider, is_foreign, marks):
    """A model's turn: whole, or stopped after any frame. A vendor makes no id and no block that it would refuse."""
    if draw(st.integers(0, 3)) == 3:
        text = json.dumps([each for each in rich_streams.PAYLOADS[format] if is_foreign or "hologram" not in str(each)])
        text = re.sub(r'"(srvtoolu_\d|s1|c2|functions.now:0)"', _own_ids(next(marks)), text)
        frames = [synthetic.frame(format, payload) for payload in json.loads(text)]
    else:
        ids = _IDS if is_foreign else ["call1call", "call2call"]
        ids = draw(st.lists(st.sampled_from(ids), max_size=3, unique=True))
        inputs = st.sampled_from([['{"n"', ":1}"], ["{}"]] + [["[1]"]] * (format not in ("gemini", "ollama")))
        calls = [synthetic.Call(id, draw(st.sampled_from(NAMES)), draw(inputs)) for id in ids]
        text = draw(st.sampled_from([[next(marks), " so. "], [], ["\n\n"]]))
        reasoning, signature = draw(st.sampled_from([([], ""), (["Hm", "."], "c2ln"), ([], "c2ln"), (["Hm."], "")]))
        frames = synthetic.frames(format, synthetic.Answer(text, reasoning, signature, calls, id=next(marks)))
    if draw(st.integers(0, 2)) == 2:
        frames = frames[: draw(st.integers(1, len(frames)))]
    return _streamed(format, provider, tuple(frames))


@st.composite
def histories(draw, format, provider):
    """A history, as the steps by which it grew. Most of its answers are this provider's."""
    marks = (f"mark{number:04}q" for number in itertools.count())

    def given(makers=_GIVEN, **sizes):
        chosen = draw(st.lists(st.sampled_from(makers), **sizes))
        return [make(next(marks), cache_control=draw(_caches)) for make in chosen]

    def result(call):
        content, failed = draw(st.sampled_from(_RESULTS))(next(marks)), draw(st.booleans())
        attached = given(_DOCUMENTS, min_size=3, max_size=6) if draw(st.integers(0, 9)) == 9 else given(max_size=2)
        return ToolResult(call.id, call.name, content, failed, attachments=attached, cache_control=draw(_caches))

    def answer():
        is_foreign = draw(st.integers(0, 2)) == 2
        maker = (draw(st.sampled_from(synthetic.FORMATS)), "another") if is_foreign else (format, provider)
        said = draw(_answers(*maker, is_foreign, marks))
        calls = [part for part in said.content if isinstance(part, ToolUse) and not part.provider_executed]
        results = [result(call) for call in draw(st.permutations(calls)) if draw(st.integers(0, 5)) < 5]
        return [said, *map(Message.tool, results)]

    makers = [
        lambda: [Message.user(*given(max_size=3))],
        answer,
        answer,
        answer,
        lambda: [Message.user(next(marks))],
        lambda: [Message.system(*given(_GIVEN[:5], min_size=1, max_size=2))],
        lambda: [Message.user(*given(_DOCUMENTS, min_size=6, max_size=7))],
        lambda: [Message.assistant(*given(_GIVEN[:5], max_size=2))],
    ]
    steps = [make() for make in draw(st.lists(st.sampled_from(makers), min_size=1, max_size=6))]
    if draw(st.integers(0, 4)) == 4:  # trimmed at the front
        steps[0] = steps[0][1:]
    else:
        steps.insert(0, [Message.user(next(marks))])
    return [[Message.system(*given(_GIVEN[:1], min_size=1, max_size=1))]] * draw(st.integers(0, 2)) + steps
