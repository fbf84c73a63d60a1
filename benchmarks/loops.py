"""The loop that one would write by hand over an httpx response. It keeps one string, and checks nothing."""

import json
from collections.abc import Awaitable, Callable
from functools import cache
from textwrap import indent

import httpx
import httpx_sse
from botocore.eventstream import EventStreamBuffer

_CHAT = "if frame['choices'] and (piece := frame['choices'][0]['delta'].get('%s')):"
_CHAT_CALLS = """\
for call in (frame['choices'] and frame['choices'][0]['delta'].get('tool_calls')) or ():
    if piece := call['function'].get('%s'):"""
_ANTHROPIC = "if frame['type'] == 'content_block_delta' and (piece := frame['delta'].get('%s')):"
_ANTHROPIC_NAMES = """\
if frame['type'] in ('content_block_start', 'message_start'):
    for block in frame['message']['content'] if 'message' in frame else [frame['content_block']]:
        if block['type'] == 'tool_use' and (piece := block['name']):"""
_GEMINI = """\
for part in frame['candidates'][0]['content'].get('parts', ()):
    if %s:"""

# How each finds its `piece` in a parsed `frame`. This is pasted into the loop, which so pays for no call.
_PICK = {
    "openai-chat": {
        "text": _CHAT % "content",
        "reasoning": _CHAT % "reasoning_content",
        "arguments": _CHAT_CALLS % "arguments",
        "names": _CHAT_CALLS % "name",
    },
    "anthropic-messages": {
        "text": _ANTHROPIC % "text",
        "reasoning": _ANTHROPIC % "thinking",
        "arguments": _ANTHROPIC % "partial_json",
        "names": _ANTHROPIC_NAMES,
    },
    "openai-responses": {
        "text": "if frame['type'] == 'response.output_text.delta' and (piece := frame['delta']):",
        "names": "if frame['type'] == 'response.output_item.done' and (piece := frame['item'].get('name')):",
    },
    "gemini": {
        "text": _GEMINI % "not part.get('thought') and (piece := part.get('text'))",
        "names": _GEMINI % "'functionCall' in part and (piece := part['functionCall'].get('name'))",
    },
    "gemini-interactions": {
        "text": "if frame['event_type'] == 'step.delta' and (piece := frame['delta'].get('text')):",
        "names": "if frame['event_type'] == 'step.start' and (piece := frame['step'].get('name')):",
    },
    "ollama": {
        "text": "if piece := frame['message']['content']:",
        "names": "for call in frame['message'].get('tool_calls', ()):\n    if piece := call['function']['name']:",
    },
    "bedrock-converse": {
        "text": "if 'delta' in frame and (piece := frame['delta'].get('text')):",
        "names": "if 'start' in frame and (piece := frame['start']['toolUse']['name']):",
    },
}

# It reads on after [DONE]. A `break` would lose the connection, and leave generators for the event loop to close.
_SSE = """\
async for event in httpx_sse.EventSource(response).aiter_sse():
    if event.data != "[DONE]":
        frame = json.loads(event.data)"""
_FRAMING = {
    "ollama": """\
async for line in response.aiter_lines():
    frame = json.loads(line)""",
    "bedrock-converse": """\
buffer = EventStreamBuffer()
async for data in response.aiter_bytes():
    buffer.add_data(data)
    for message in buffer:
        frame = json.loads(message.payload)""",
}


def _continued(code: str, more: str) -> str:
    last = code.splitlines()[-1]
    depth = len(last) - len(last.lstrip()) + 4 * last.endswith(":")
    return f"{code}\n{indent(more, ' ' * depth)}"


@cache
def hand_written(format: str, kind: str) -> Callable[[httpx.Response], Awaitable[str]]:
    code = "async def read(response):\n    pieces = []"
    for more in (_FRAMING.get(format, _SSE), _PICK[format][kind], "pieces.append(piece)"):
        code = _continued(code, more)
    names = {"json": json, "httpx_sse": httpx_sse, "EventStreamBuffer": EventStreamBuffer}
    exec(f"{code}\n    return ''.join(pieces)", names)
    return names["read"]
