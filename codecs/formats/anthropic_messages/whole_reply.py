"""Our own events, put together as the reply to a request that did not ask for a stream."""

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object


def whole_reply(events: list[Object]) -> Object:
    message: Object = events[0]["message"]
    pieces: dict[str, list[str]] = {}
    for event in events[1:]:
        match event["type"], event.get("delta", {}):
            case "content_block_start", _:
                message["content"].append(event["content_block"])
            case "content_block_delta", {"citation": citation}:
                message["content"][-1].setdefault("citations", []).append(citation)
            case "content_block_delta", delta:
                for key, piece in _json.without(delta, "type").items():
                    pieces.setdefault(key, []).append(piece)
            case "content_block_stop", _:
                if not event.get("incomplete"):
                    _complete(message["content"][-1], {key: "".join(texts) for key, texts in pieces.items()})
                pieces = {}
            case "message_delta", delta:
                message |= delta | {"usage": event["usage"]}
    return message


def _complete(block: Object, texts: dict[str, str]) -> None:
    input = texts.pop("partial_json", "").encode()
    block |= texts
    if _json.is_json(input):  # a call that was cut keeps its empty input, and the turn ends in `max_tokens`
        block["input"] = _json.loads(input)
