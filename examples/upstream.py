"""What the examples share: where the model is.

With nothing configured, a scripted model asks for the wind, and answers once it has a result. To use a real
provider, set UPSTREAM_URL, UPSTREAM_FORMAT, and, as JSON, UPSTREAM_HEADERS and UPSTREAM_BODY (the model, `stream`).
"""

import json
import os
from importlib.resources import files
from typing import Any

import httpx

from partwise.stream.testing import ScriptedModel, call, think

URL = os.environ.get("UPSTREAM_URL")
FORMAT = os.environ.get("UPSTREAM_FORMAT", "anthropic-messages")


def sample(name: str) -> list[bytes]:
    return (files("partwise.stream") / "samples" / name).read_bytes().splitlines(keepends=True)


ASKING = [
    think("A gale would stop the ferry. Check the wind.", signature="c3ludGhldGljLXNpZ25hdHVyZQ=="),
    "The ferry to Værøy leaves at 16:45. Let me check the wind.",
    call("wind", {"harbour": "Bodø"}),
]
ANSWERING = "At 9 m/s the ferry will sail."

client = httpx.AsyncClient(headers=json.loads(os.environ.get("UPSTREAM_HEADERS", "{}")), timeout=120)


async def send(body: dict[str, Any]) -> object:
    if not URL:  # a script for each request, since a server may have many conversations
        return await ScriptedModel(ANSWERING if "m/s" in json.dumps(body) else ASKING, format=FORMAT)(body)
    body = json.loads(os.environ.get("UPSTREAM_BODY", "{}")) | body
    return await client.send(client.build_request("POST", URL, json=body), stream=True)
