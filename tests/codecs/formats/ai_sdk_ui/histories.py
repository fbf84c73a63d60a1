"""Synthetic histories and streams that a page must give back as they were."""

from partwise.codecs import content, events, parts
from partwise.codecs.parts import Message, ProviderEcho, ToolResult, ToolUse
from tests.browser import EXACT
from tests.support import FINISH, text_block


def echo(**payload):
    return {"provider_echoes": (ProviderEcho("anthropic-messages", payload),)}


WAITING = [
    Message.user("Hi"),
    Message.assistant(
        parts.Thinking("Hm.", **echo(signature="U0lH")),
        ToolUse("l", "locate", {"fine": True}, **echo(fields={"a": 1})),
        ToolUse("m", "locate", {}, **echo(fields={"a": 2})),
    ),
    Message.tool(ToolResult("l", "locate", "Bodø"), ToolResult("m", "locate", {"code": 7}, is_error=True)),
    Message.assistant("So.", ToolUse("b", "book", EXACT)),
]

ODD_HISTORY = [
    Message("system", [parts.Text("Be brief.", **echo(fields={"name": "rules"}))], **echo(fields={"name": "a"})),
    Message.user(parts.Opaque("a.b", **echo(block={"type": "search_result"})), parts.Image.from_file_id("file_1")),
    Message.assistant(
        parts.Text("", **echo(signature="U0lH", numbers={"2": 2**60 + 1, "1": 1.0})),
        parts.Document.from_file_id("file_2", name="a.pdf"),
        ToolUse("a", "f", '{"cut', invalid=True),
        ToolUse("b", "f", None),
        ToolUse("c", "f", EXACT),
    ),
    Message.tool(
        ToolResult("b", "g", None, cache_control=parts.CacheControl()), ToolResult("a", "f", "not JSON", True)
    ),
    Message.tool(ToolResult("nobody's", "f", "7", True, attachments=[parts.Image.from_data("QQ==", "image/png")])),
    Message.user("And?"),
    Message.tool(ToolResult("c", "f", [1.0])),
    Message.assistant("One."),
    Message.system("Be briefer."),
    Message.assistant(ToolUse("d", "f", "{", invalid=True)),
]


def reasoning(id, text, **extras):
    deltas = [events.ReasoningDelta(id, text)] * bool(text)
    return [events.ReasoningStart(id), *deltas, events.ReasoningEnd(id, **extras)]


_LATE = {id: {"provider": "anthropic-messages", "payload": {"signature": id}} for id in ("r1", "r2")}
AMENDED = {
    "late echoes": [
        *reasoning("r0", ""),
        *reasoning("r1", ""),
        *reasoning("r2", "Hm.", **echo(signature="early")),
        *text_block(["So."]),
        events.Finish("stop", provider_metadata={"partwise": {"late_echoes": _LATE}}),
    ],
    "declined": [
        *reasoning("r0", "Hm.", **echo(signature="first")),
        *text_block(["Well"]),
        content.ToolCall("c", "book", "{}"),
        content.ToolCall("d", "book", "{", invalid=True),
        content.Custom("a.fallback", provider_metadata={"partwise": {"declines": True}}, **echo(block={"type": "x"})),
        *reasoning("r1", "Again.", **echo(signature="second")),
        *text_block(["So."], "t2"),
        FINISH,
    ],
}
