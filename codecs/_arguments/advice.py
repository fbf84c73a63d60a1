"""Builds the errors for an invalid history, which say what to write. It is imported only when one is needed."""

from collections.abc import Mapping

from partwise.codecs._common.advice import describe_type, example_literal
from partwise.codecs.parts import ContentPart, Message, ToolResult


def not_a_message_error(number: int, value: object) -> TypeError:
    """Return the error for a history whose item at index `number` is not a Message."""
    if isinstance(value, Mapping):
        advice = (
            'write Message.user("Hi"), or read a vendor\'s dicts with request.decode(dicts, "openai-chat").messages'
        )
    elif isinstance(value, ToolResult):
        advice = "write Message.tool(result)"
    elif isinstance(value, list):
        advice = "add a list of messages with history.extend, not append"
    elif hasattr(value, "tool_calls") and isinstance(getattr(value, "message", None), Message):
        advice = "append response.message"
    else:
        advice = f"write Message.user({'part' if isinstance(value, ContentPart) else 'text'})"
    return TypeError(f"messages[{number}] is {describe_type(value)}, not a parts.Message; {advice}")


def not_a_history_error(value: object) -> TypeError:
    """Return the error for a value that was passed as a history but is not a list of messages."""
    if isinstance(value, Message):
        advice = "[message]"
    elif isinstance(value, Mapping):
        advice = 'request.decode(body, "openai-chat").messages'
    else:
        advice = f"[Message.user({example_literal(value)})]"
    return TypeError(f"a history is a list of Messages, not {describe_type(value)}; write {advice}")
