"""Adapts a Converse request body to boto3."""

from base64 import b64decode
from typing import Any

_BINARY_KEYS = ("bytes", "redactedContent")
# A user's own JSON, whose keys mean nothing to boto3.
_FREE_FORM_KEYS = (
    "input",
    "json",
    "additionalModelRequestFields",
)


def for_boto3(body: dict[str, Any]) -> dict[str, Any]:
    """Return a request body as the keywords of boto3's `converse_stream`, with bytes in place of base64.

    Use it as `client.converse_stream(modelId=..., **for_boto3(body))`. A tool's input, a JSON result and
    `additionalModelRequestFields` are left as they are.

    Args:
        body: A body that was encoded for `bedrock-converse`. It is not changed.

    Raises:
        ValueError: If a binary field cannot be decoded as base64.
    """
    return {key: _decode_binary(key, value) for key, value in body.items()}


def _decode_binary(key: str, value: Any) -> Any:
    """Return the value under this key, with the base64 of its binary fields decoded at any depth."""
    if key in _FREE_FORM_KEYS:
        return value
    if isinstance(value, dict):
        return for_boto3(value)
    if isinstance(value, list):
        return [_decode_binary("", item) for item in value]
    return b64decode(value + "==") if key in _BINARY_KEYS and isinstance(value, str) else value
