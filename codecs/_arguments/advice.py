"""Errors for what is no history, which say what to write. This module is imported only once one has been found."""

from collections.abc import Mapping

from partwise.codecs._common.advice import kind_of, quoted
from partwise.codecs.parts import ContentPart, Message, ToolResult


def not_a_message(number: int, given: object) -> TypeError:
    if isinstance(given, Mapping):
        advice = (
            'write Message.user("Hi"), or read a vendor\'s dicts with request.decode(dicts, "openai-chat").messages'
        )
    elif isinstance(given, ToolResult):
        advice = "write Message.tool(result)"
    elif isinstance(given, list):
        advice = "add a list of messages with history.extend, not append"
    elif hasattr(given, "tool_calls") and isinstance(getattr(given, "message", None), Message):
        advice = "append response.message"
    else:
        advice = f"write Message.user({'part' if isinstance(given, ContentPart) else 'text'})"
    return TypeError(f"messages[{number}] is {kind_of(given)}, not a parts.Message; {advice}")


def not_a_history(given: object) -> TypeError:
    if isinstance(given, Message):
        advice = "[message]"
    elif isinstance(given, Mapping):
        advice = 'request.decode(body, "openai-chat").messages'
    else:
        advice = f"[Message.user({quoted(given)})]"
    return TypeError(f"a history is a list of Messages, not {kind_of(given)}; write {advice}")
