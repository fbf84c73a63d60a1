"""A synthetic agent's conversation: each turn has signed thinking, text and a call, and then the call's result."""

import json
from functools import cache
from typing import Any

from benchmarks.timing import check
from benchmarks.workloads import tokens
from partwise.codecs.assembler import assemble
from partwise.codecs.decoder import Decoder
from partwise.codecs.parts import Message, ToolResult
from partwise.codecs.request import ToolDefinition
from tests import synthetic

Object = dict[str, Any]

TURNS = 100
FORMAT, MODEL = "anthropic-messages", "claude-sonnet-5-5"
MAX_TOKENS, EFFORT, THINKING = 8192, "high", {"type": "adaptive", "display": "summarized"}


def _prose(words: int, label: str) -> str:
    return f"{label}:{''.join(tokens(words, words))}"


def _schema(number: int) -> Object:
    properties = {
        "turn": {"type": "integer", "description": _prose(12, f"turn {number}")},
        "harbour": {"type": "string", "description": _prose(14, f"harbour {number}")},
        "units": {"type": "string", "enum": ["metric", "nautical"]},
    }
    return {"type": "object", "properties": properties, "required": ["turn", "harbour"]}


SYSTEM, QUESTION = _prose(400, "rules"), _prose(30, "task")
TOOLS = [ToolDefinition(f"look_up_{n}", _prose(60, f"tool {n}"), _schema(n)) for n in range(25)]


def _split(text: str, count: int) -> list[str]:
    return [text[len(text) * n // count : len(text) * (n + 1) // count] for n in range(count)]


@cache
def answer(turn: int) -> synthetic.Answer:
    """It takes 21 of Anthropic's frames."""
    input = json.dumps({"turn": turn, "harbour": f"Pier {turn}"})
    return synthetic.Answer(
        _split(_prose(40, f"text {turn}"), 3),
        _split(_prose(120, f"thought {turn}"), 4),
        synthetic.signature(f"{turn:0400}"),
        [synthetic.Call(f"toolu_{turn:024}", TOOLS[turn % len(TOOLS)].name, _split(input, 3))],
        f"{turn:029}",
    )


@cache
def result(turn: int) -> str:
    return _prose(421, f"result {turn}").replace(". ", '.\n"')


def history(turns: int, format: str = FORMAT) -> list[Message]:
    """Decoded from the format's own streams."""
    messages = [Message.user(QUESTION)]
    for turn in range(turns):
        decoder = Decoder(format)
        response = assemble([*decoder.feed(synthetic.body(format, answer(turn))), *decoder.close()])
        (call,) = response.tool_calls
        messages += [response.message, Message.tool(ToolResult(call.tool_call_id, call.tool_name, result(turn)))]
    return messages


def body(turns: int) -> Object:
    """Anthropic's request after so many turns, made without partwise."""
    messages: list[Object] = [{"role": "user", "content": [{"type": "text", "text": QUESTION}]}]
    for turn in range(turns):
        said = synthetic.unstreamed(FORMAT, answer(turn))["content"]
        told = {"type": "tool_result", "tool_use_id": said[-1]["id"], "content": result(turn)}
        messages += [{"role": "assistant", "content": said}, {"role": "user", "content": [told]}]
    return {
        "model": MODEL,
        "max_tokens": MAX_TOKENS,
        "thinking": THINKING,
        "output_config": {"effort": EFFORT},
        "stream": True,
        "system": SYSTEM,
        "tools": [{"name": one.name, "description": one.description, "input_schema": one.parameters} for one in TOOLS],
        "messages": messages,
    }


def _in_one_spelling(value: Any) -> Any:
    """Without cache points and defaults, and with a string for a lone block of text."""
    if isinstance(value, dict):
        kept = {key: inner for key, inner in value.items() if key != "cache_control" and inner is not False}
        return {key: _in_one_spelling(inner) for key, inner in kept.items()}
    if not isinstance(value, list):
        return value
    match items := list(map(_in_one_spelling, value)):
        case [{"type": "text", "text": text}]:
            return text
    return items


def check_request(who: str, sent: bytes, turns: int) -> None:
    got, wanted = _in_one_spelling(json.loads(sent)), _in_one_spelling(body(turns))
    for key in ("messages", "tools"):
        check(who, f"the number of {key}", len(got[key]), len(wanted[key]))
        for number, (one, other) in enumerate(zip(got.pop(key), wanted.pop(key), strict=True)):
            check(who, f"{key}[{number}]", one, other)
    for key, value in wanted.items():
        check(who, key, got.get(key), value)
