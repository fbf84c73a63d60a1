"""A conversation to the next request."""

from collections.abc import Iterable, Mapping
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from partwise.codecs import _json, formats
from partwise.codecs.formats._write_request.encoder import ToolDefinition
from partwise.codecs.formats.bedrock_converse.clients import for_boto3
from partwise.codecs.formats.gemini.clients import for_google_genai
from partwise.codecs.loss import Losses, LossyEncode, LossyEncodeError
from partwise.codecs.parts import Message

__all__ = ["Encoded", "LossyEncode", "LossyEncodeError", "ToolDefinition", "encode", "for_boto3", "for_google_genai"]

_SCHEMA_KEYS = ("parameters", "input_schema", "inputSchema")


class Encoded(Struct, frozen=True):
    """The conversation's keys of a request, as plain JSON values, and a warning for each thing left out or changed."""

    body: dict[str, Any]
    warnings: list[LossyEncode]


def encode(
    messages: Iterable[Message],
    format: str,
    *,
    tools: Iterable[ToolDefinition | Mapping[str, Any]] | None = None,
    provider: str | None = None,
    strict: bool = False,
) -> Encoded:
    """Encode a history for one format. The history is not changed, and the body shares nothing with it.

    Only the echoes of `provider`, by default the format's name, are sent. A tool may also be a mapping with `name`,
    `description`, and its schema under `parameters`, `input_schema` or `inputSchema`.

    Raises LossyEncodeError at the first loss if `strict`, and ValueError for an unknown format, a tool of the wrong
    shape, or a value nested too deeply to write.
    """
    warnings: list[LossyEncode] = []
    lose = Losses(strict, warnings.append)
    encoder = formats.encoder_for(format)(provider or format, lose)
    definitions = [_definition(tool, f"tools[{number}]", lose) for number, tool in enumerate(tools or ())]
    body = encoder.encode(encoder.arrange(list(messages)), definitions)
    return Encoded(_json.plain(body), warnings)


def _definition(tool: ToolDefinition | Mapping[str, Any], path: str, lose: Losses) -> ToolDefinition:
    if not isinstance(tool, ToolDefinition):
        if not isinstance(tool, Mapping) or not isinstance(tool.get("name"), str):
            raise ValueError(f"{path} needs a `name`, with its `description` and `parameters` beside it: {tool!r:.80}")
        schemas = [tool[key] for key in _SCHEMA_KEYS if tool.get(key)]
        if not all(isinstance(schema, dict) for schema in schemas):
            raise ValueError(f"the parameters of {path} are not a JSON schema object")
        for key, value in tool.items():
            if key not in ("name", "description", *_SCHEMA_KEYS) and (key, value) != ("type", "function"):
                lose("a tool is sent as a plain function, which has no place for it", f"{path}.{key}")
        tool = ToolDefinition(tool["name"], str(tool.get("description") or ""), *schemas[:1])
    return tool if "type" in tool.parameters else replace(tool, parameters={"type": "object", **tool.parameters})
