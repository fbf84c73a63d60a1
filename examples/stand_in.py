"""What the examples use in place of a provider: a scripted model, and synthetic streams."""

import json
from importlib.resources import files
from typing import Any

from partwise.stream.testing import ScriptedModel, call, think

ASKING = [
    think("A gale would stop the ferry. Check the wind.", signature="c3ludGhldGljLXNpZ25hdHVyZQ=="),
    "The ferry to Værøy leaves at 16:45. Let me check the wind.",
    call("wind", {"harbour": "Bodø"}),
]
ANSWERING = "At 9 m/s the ferry will sail."


async def send(body: dict[str, Any]) -> object:
    """A script for each request, since a server may have many conversations."""
    has_asked = any(words in json.dumps(body) for words in ("m/s", "check the wind"))  # even if no tool answered
    return await ScriptedModel(ANSWERING if has_asked else ASKING)(body)


def sample(name: str) -> list[bytes]:
    return (files("partwise.stream") / "samples" / name).read_bytes().splitlines(keepends=True)
