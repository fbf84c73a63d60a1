"""The chunks that build a UI message's parts anew. A page that resumes starts the message from nothing."""

from collections.abc import Iterator

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, present, without
from partwise.codecs.formats.ai_sdk_ui import is_tool_part


def chunks_of(parts: list[Object]) -> Iterator[Object]:

    has_stepped = False
    for number, part in enumerate(parts):
        if (kind := part["type"]) == "step-start":
            yield from [{"type": "finish-step"}] * has_stepped
            yield {"type": "start-step"}
            has_stepped = True
        elif kind in ("text", "reasoning"):
            id = f"earlier-{number}"
            yield {"type": f"{kind}-start", "id": id}
            yield {"type": f"{kind}-delta", "id": id, "delta": part["text"]}
            yield present(type=f"{kind}-end", id=id, providerMetadata=part.get("providerMetadata"))
        elif is_tool_part(part):
            yield from _tool(part)
        else:
            yield part  # spelled alike
    yield from [{"type": "finish-step"}] * has_stepped


def _tool(part: Object) -> Iterator[Object]:
    call = present(toolCallId=part["toolCallId"], toolName=part["type"].removeprefix("tool-"))
    call |= present(providerExecuted=part.get("providerExecuted"))
    described = present(providerMetadata=part.get("callProviderMetadata"))
    outcome = present(providerMetadata=part.get("resultProviderMetadata"))
    yield {"type": "tool-input-start", **call, **described}
    # An answered call gets its input without `tool-input-available`, at which the page would run its tool again.
    if part["state"] == "output-available":
        yield {
            "type": "tool-input-delta",
            "toolCallId": call["toolCallId"],
            "inputTextDelta": _json.dumps(part["input"]),
        }
        yield {"type": "tool-output-available", **without(call, "toolName"), "output": part["output"], **outcome}
    elif part["state"] == "output-error":
        yield {"type": "tool-input-error", **call, "input": part["input"], "errorText": part["errorText"], **outcome}
    else:
        yield {"type": "tool-input-available", **call, "input": part["input"], **described}
