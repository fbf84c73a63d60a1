"""OpenAI's Chat Completions API, and the many servers that copy it."""

import re

from partwise.codecs._common._json import Object

CALL_ID = re.compile(r"[\w-]{1,40}", re.ASCII)
"""The ids that OpenAI takes. A server's own id that looks otherwise is kept in an echo, to go back unmapped."""

REASONING_FIELDS = ("reasoning_content", "reasoning", "reasoning_text")


def recognizes(frame: Object) -> bool:
    """Return whether this frame is a chat chunk or a whole chat completion."""
    return "choices" in frame or str(frame.get("object")).startswith("chat.completion")


def detail_text_key(detail: Object) -> str | None:
    """Return the key of the text in a `reasoning_details` entry, or None if the entry is encrypted or unknown."""
    return {"reasoning.text": "text", "reasoning.summary": "summary"}.get(str(detail.get("type")))
