"""Our own chunks, put together as the reply to a request that did not ask for a stream."""

from typing import Any

from partwise.codecs._common._json import Object, present, without

_JOINED = ("content", "reasoning_content", "reasoning", "reasoning_text", "arguments", "input", "text", "summary")
_INDEXED = ("tool_calls", "reasoning_details")


def whole_reply(chunks: list[Object]) -> Object:
    choices = [choice for chunk in chunks for choice in chunk["choices"]]
    message = {"content": None, "refusal": None} | _joined([choice["delta"] for choice in choices])
    if calls := message.get("tool_calls"):
        message["tool_calls"] = [without(call, "index") for call in calls]
    choice = {"index": 0, "message": message, "logprobs": None, "finish_reason": choices[-1]["finish_reason"]}
    head = without(chunks[0], "choices") | {"object": "chat.completion"}
    return head | present(choices=[choice], usage=chunks[-1].get("usage"))


def _joined(deltas: list[Object]) -> Object:
    pieces: dict[str, list[Any]] = {}
    for delta in deltas:
        for key, value in delta.items():
            pieces.setdefault(key, []).append(value)
    return {key: _value(key, values) for key, values in pieces.items()}


def _value(key: str, pieces: list[Any]) -> Any:
    if key in _JOINED and all(isinstance(piece, str) for piece in pieces):
        return "".join(pieces)
    if key in _INDEXED:
        entries: dict[int, list[Object]] = {}
        for entry in (entry for piece in pieces for entry in piece):
            entries.setdefault(entry["index"], []).append(entry)
        return list(map(_joined, entries.values()))
    if key == "thinking_blocks":
        return [block for piece in pieces for block in piece]
    return _joined(pieces) if key in ("function", "custom") else pieces[-1]
