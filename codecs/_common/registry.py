"""The one list of the wire formats. A format's modules are imported by name, when they are first used."""

from functools import cache
from importlib import import_module
from typing import Any

_MODEL = ("read_stream", "write_request")
_CLIENT = ("read_request", "write_stream")

# Each format's folder and directions. A stream's format is detected in this order.
REGISTRY = {
    "ai-sdk-ui": ("ai_sdk_ui", *_CLIENT),
    "ag-ui": ("ag_ui", *_CLIENT),
    "openai-chat": ("openai_chat", *_MODEL, *_CLIENT, "fast_request"),
    "anthropic-messages": ("anthropic_messages", *_MODEL, *_CLIENT, "fast_request"),
    "openai-responses": ("openai_responses", *_MODEL, *_CLIENT, "fast_request"),
    "gemini": ("gemini", *_MODEL, *_CLIENT, "fast_request"),
    "gemini-interactions": ("gemini_interactions", *_MODEL),
    "ollama": ("ollama", *_MODEL),
    "bedrock-converse": ("bedrock_converse", *_MODEL),
    "partwise": ("relay", "read_stream"),
    "sse": ("relay", "write_stream"),
    "ndjson": ("relay", "write_stream"),
}


def formats_with(direction: str) -> tuple[str, ...]:
    """Return the names of the formats whose folders have this module."""
    return tuple(format for format, (_, *directions) in REGISTRY.items() if direction in directions)


MODEL_FORMATS = formats_with("write_request")


@cache
def load(format: str, module: str = "") -> Any:
    """Import a format's package, or with `module`, such as `.fast`, one of its modules."""
    return import_module(f"partwise.codecs.formats.{REGISTRY[format][0]}{module}")
