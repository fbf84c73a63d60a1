"""Adapts a request body for Google's own client, google-genai."""

from typing import Any

from partwise.codecs._common._json import present


def for_google_genai(body: dict[str, Any]) -> dict[str, Any]:
    """Convert a `gemini` body to the keywords of google-genai's `generate_content` and `generate_content_stream`.

    The result has `contents`, and a `config` with the system instruction, the tools, the tool config, the continuation
    token and the keys of `generationConfig`. Any other key is left out, so pass `model` yourself. A
    `gemini-interactions` body needs no conversion.

    Args:
        body: The `body` that `encode` returned for the `gemini` format.
    """
    config = present(
        system_instruction=body.get("systemInstruction"),
        tools=body.get("tools"),
        tool_config=body.get("toolConfig"),
        continuation_token=body.get("continuationToken"),
    )
    return {"contents": body["contents"], "config": config | body.get("generationConfig", {})}
