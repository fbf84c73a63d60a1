"""Lists format names as Literal types, for editors to complete. Any `str` passes too, as from a setting.

A test holds these to `registry.py`.
"""

from typing import Literal

ModelFormat = (
    Literal[
        "openai-chat",
        "anthropic-messages",
        "openai-responses",
        "gemini",
        "gemini-interactions",
        "ollama",
        "bedrock-converse",
    ]
    | str
)
ReadableFormat = ModelFormat | Literal["partwise"]
PostedFormat = Literal["ai-sdk-ui", "ag-ui", "openai-chat", "anthropic-messages", "openai-responses", "gemini"] | str
OutputName = (
    Literal["ai-sdk-ui", "ag-ui", "openai-chat", "anthropic-messages", "openai-responses", "gemini", "sse", "ndjson"]
    | str
)
Vocabulary = Literal["parts", "content", "mcp", "rich"] | str
