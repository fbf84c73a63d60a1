"""OpenAI's Responses API, and the servers that copy it."""

import re

from partwise.codecs._common._json import Object

NAMES_ITEMS = True
CALL_ID = re.compile(r"[\w-]{1,64}", re.ASCII)
"""The ids that OpenAI takes. A server's own id that looks otherwise is kept in an echo, to go back unmapped."""

MADE_UP = "_partwise_"
"""In the id that an output gives an item of another provider's, which no server of this format has seen."""

REPEATED: Object = {
    **dict.fromkeys(("instructions", "max_output_tokens", "metadata", "reasoning", "temperature", "text", "top_p")),
    **{"tools": [], "tool_choice": "auto", "parallel_tool_calls": True},
}
"""The settings that a response repeats, each with its value if the request had none."""


def qualified(namespace: str | None, name: str) -> str:
    """The name under which other formats know a tool in a namespace."""
    return f"{namespace}__{name}" if namespace else name


def recognizes(frame: Object) -> bool:
    return str(frame.get("type")).startswith("response.") or frame.get("object") == "response"
