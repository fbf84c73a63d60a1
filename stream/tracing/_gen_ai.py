"""Converts our values to OpenTelemetry's conventions for generative AI. Echoes and media are left out."""

import re
from collections.abc import Iterable
from typing import Any

from partwise.codecs import content, parts
from partwise.codecs._common._json import Object
from partwise.codecs.assembler import Response
from partwise.codecs.events import Error, Finish
from partwise.codecs.request import Options

# GenAiProviderNameValues of opentelemetry-semantic-conventions. Hosts come first, as in "anthropic-bedrock".
_PROVIDERS = {
    "bedrock|aws": "aws.bedrock",
    "vertex(ai)?": "gcp.vertex_ai",
    "foundry|azure.*(inference|anthropic)|anthropic.azure": "azure.ai.inference",
    "azure(openai)?": "azure.ai.openai",
    "gemini": "gcp.gemini",
    "google|gcp": "gcp.gen_ai",
    "watsonx": "ibm.watsonx.ai",
    "x.?ai|grok": "x_ai",
    "mistral(ai)?": "mistral_ai",
    **{f"^{name}$": name for name in ("openai", "anthropic", "cohere", "perplexity", "deepseek", "groq")},
}
_FINISH_REASONS = {"tool-calls": "tool_call", "content-filter": "content_filter"}


def provider_name(provider: str | None, format: str | None) -> str | None:
    """Return OpenTelemetry's name for the provider, or else the user's. The default is the format's vendor."""
    name = format
    if provider and provider != format:
        name = provider
    elif format:
        name = format.partition("-")[0]
    words = (name or "").lower().replace("_", "-")
    return next((known for pattern, known in _PROVIDERS.items() if re.search(rf"\b({pattern})\b", words)), name)


def request_attributes(options: Options | None) -> Object:
    """Return the span attributes for a request's options."""
    options = options or Options()
    return {
        "gen_ai.request.max_tokens": options.max_tokens,
        "gen_ai.request.temperature": options.temperature,
        "gen_ai.request.top_p": options.top_p,
        "gen_ai.request.stop_sequences": list(options.stop) if options.stop else None,
    }


def ending_attributes(ending: Finish | Error) -> Object:
    """Return the span attributes for a stream's last event: its finish reason or HTTP status, and its usage."""
    usage = ending.usage
    return {
        "gen_ai.response.finish_reasons": [_encode_finish_reason(ending.finish_reason)]
        if isinstance(ending, Finish)
        else None,
        "http.response.status_code": ending.status if isinstance(ending, Error) else None,
        "gen_ai.usage.input_tokens": usage.input_tokens,
        "gen_ai.usage.output_tokens": usage.output_tokens,
        "gen_ai.usage.cache_read.input_tokens": usage.cache_read_tokens,
        "gen_ai.usage.cache_write.input_tokens": usage.cache_write_tokens,
        "gen_ai.usage.cache_creation.input_tokens": usage.cache_write_tokens,  # its older name, which dashboards read
        "gen_ai.usage.reasoning.output_tokens": usage.reasoning_tokens,
    }


def encode_messages(messages: Iterable[parts.Message]) -> list[Object]:
    """Return the messages in the shape of `gen_ai.input.messages`."""
    return [{"role": message.role, "parts": list(map(_encode_part, message.content))} for message in messages]


def encode_answer(response: Response) -> list[Object]:
    """Return the response, or a run's last step, in the shape of `gen_ai.output.messages`."""
    last = (response.steps or [response])[-1]
    return [
        encode_messages([last.message])[0] | {"finish_reason": _encode_finish_reason(last.finish_reason or "error")}
    ]


def encode_tool_output(output: content.ToolOutput) -> Any:
    """Return a tool's output as a JSON value, with only the type of each item that has no text."""
    if isinstance(output, content.ContentOutput):
        return [getattr(item, "text", None) or {"type": item.__struct_config__.tag} for item in output.value]
    return getattr(output, "value", None)


def _encode_finish_reason(reason: str) -> str:
    """Return the finish reason in OpenTelemetry's spelling."""
    return _FINISH_REASONS.get(reason, reason)


def _encode_part(part: parts.ContentPart) -> Object:
    """Return a message's part in OpenTelemetry's shape, or only its type if that has none for it."""
    match part:
        case parts.Text():
            return {"type": "text", "content": part.text}
        case parts.Thinking():
            return {"type": "reasoning", "content": part.text}
        case parts.ToolUse():
            return {"type": "tool_call", "id": part.id, "name": part.name, "arguments": part.input}
        case parts.ToolResult():
            return {"type": "tool_call_response", "id": part.tool_use_id, "response": part.content}
    return {"type": part.__struct_config__.tag}
