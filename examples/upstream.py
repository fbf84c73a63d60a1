"""What the examples share: where the model is.

With nothing configured, each request is answered by a synthetic sample that ships with partwise. To use a real
provider, set UPSTREAM_URL, UPSTREAM_FORMAT, and, as JSON, UPSTREAM_HEADERS and UPSTREAM_BODY (the model, `stream`).
"""

import json
import os
from importlib.resources import files
from typing import Any

import httpx

URL = os.environ.get("UPSTREAM_URL")
FORMAT = os.environ.get("UPSTREAM_FORMAT", "anthropic-messages")


def sample(name: str) -> list[bytes]:
    return (files("partwise.stream") / "samples" / name).read_bytes().splitlines(keepends=True)


def _play(request: httpx.Request) -> httpx.Response:
    has_result = b'"tool_result"' in request.content
    return httpx.Response(
        200, content=b"".join(sample("anthropic-answer.sse" if has_result else "anthropic-messages.sse"))
    )


client = httpx.AsyncClient(
    headers=json.loads(os.environ.get("UPSTREAM_HEADERS", "{}")),
    timeout=120,
    transport=None if URL else httpx.MockTransport(_play),
)


async def send(body: dict[str, Any]) -> httpx.Response:
    body = json.loads(os.environ.get("UPSTREAM_BODY", "{}")) | body
    return await client.send(client.build_request("POST", URL or "http://127.0.0.1", json=body), stream=True)
