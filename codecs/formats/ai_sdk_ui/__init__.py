"""The UI messages of the AI SDK, which `useChat` posts and reads.

What a part has no field for rides in its `providerMetadata.partwise`, or in a custom part of ours. Apps store these.
"""

from collections.abc import Sequence

from partwise.codecs._common._json import Object

MESSAGE_PART = "partwise.message"  # the echoes of a whole turn, and those that came after their reasoning had ended
RESULT_PART = "partwise.tool-result"  # a result that does not directly follow its call
OTHER_PART = "partwise.part"  # a part of a history that no UI part can show


def continued_message(messages: Sequence[Object], context: Object) -> Object | None:
    """Return the posted assistant message that the client will add the answer to, or None."""
    if not messages or context.get("trigger") == "regenerate-message":
        return None
    named = context.get("messageId")
    message = next((posted for posted in messages if named is not None and posted.get("id") == named), messages[-1])
    return message if message.get("role") == "assistant" else None


def is_tool_part(part: Object) -> bool:
    """Return whether a UI part is a tool call, static or dynamic."""
    return part.get("type") == "dynamic-tool" or str(part.get("type")).startswith("tool-")
