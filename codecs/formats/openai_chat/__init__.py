"""OpenAI's Chat Completions API, and the many servers that copy it."""

import re

from partwise.codecs._common._json import Object

CALL_ID = re.compile(r"[\w-]{1,40}", re.ASCII)
"""The ids that OpenAI takes. A server's own id that looks otherwise is kept in an echo, to go back unmapped."""

REASONING_FIELDS = ("reasoning_content", "reasoning", "reasoning_text")


def recognizes(frame: Object) -> bool:
    return "choices" in frame or str(frame.get("object")).startswith("chat.completion")


def detail_text_key(detail: Object) -> str | None:
    """Where an entry of `reasoning_details` has its text. None for an encrypted entry, or one unknown to us."""
    return {"reasoning.text": "text", "reasoning.summary": "summary"}.get(str(detail.get("type")))
