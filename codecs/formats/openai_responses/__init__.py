"""OpenAI's Responses API, and the servers that copy it."""

import re

from partwise.codecs._json import Object

CALL_ID = re.compile(r"[\w-]{1,64}", re.ASCII)
"""The ids that OpenAI takes. A server's own id that looks otherwise is kept in an echo, to go back unmapped."""


def recognizes(frame: Object) -> bool:
    return str(frame.get("type")).startswith("response.") or frame.get("object") == "response"
