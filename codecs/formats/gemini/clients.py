"""The adapter for Google's own client."""

from typing import Any

from partwise.codecs._common._json import present


def for_google_genai(body: dict[str, Any]) -> dict[str, Any]:
    """A `gemini` body as the keywords of google-genai's `generate_content`: `contents`, and `config` for the rest."""
    config = present(
        system_instruction=body.get("systemInstruction"),
        tools=body.get("tools"),
        tool_config=body.get("toolConfig"),
        continuation_token=body.get("continuationToken"),
    )
    return {"contents": body["contents"], "config": config | body.get("generationConfig", {})}
