"""Converts tool definitions from the shapes in which they may be given, and to the keys that are sent."""

from collections.abc import Iterable, Mapping
from typing import Any

from partwise.codecs._common._json import Object, present
from partwise.codecs._common.tool_definition import ToolDefinition as ToolDefinition
from partwise.codecs.loss import Losses

_SCHEMA_KEYS = ("parameters", "input_schema", "inputSchema")


def describe(tool: ToolDefinition, schema_key: str) -> Object:
    """Return a tool's name, description and schema as an object, with the schema under `schema_key`."""
    return present(name=tool.name, description=tool.description or None, **{schema_key: tool.parameters})


def definitions(tools: Iterable[ToolDefinition | Mapping[str, Any]], lose: Losses) -> list[ToolDefinition]:
    """Return the tools as ToolDefinitions, converting those that are mappings."""
    lose.at = ""
    return [
        tool if isinstance(tool, ToolDefinition) else _from_mapping(tool, f"tools[{number}]", lose)
        for number, tool in enumerate(tools)
    ]


def _from_mapping(tool: Mapping[str, Any], path: str, lose: Losses) -> ToolDefinition:
    """Convert a mapping to a ToolDefinition. Raise ValueError for a wrong shape, and warn of unknown keys."""
    if callable(tool) or hasattr(tool, "definition"):
        raise ValueError(f"{path} is a tool to run, but only its definition is sent; write agent.tool(f).definition")
    if not isinstance(tool, Mapping) or not isinstance(tool.get("name"), str):
        raise ValueError(f"{path} needs a `name`, with its `description` and `parameters` beside it: {tool!r:.80}")
    schemas = [tool[key] for key in _SCHEMA_KEYS if tool.get(key)]
    if not all(isinstance(schema, dict) for schema in schemas):
        raise ValueError(f"the parameters of {path} are not a JSON schema object")
    for key, value in tool.items():
        if key not in ("name", "description", *_SCHEMA_KEYS) and (key, value) != ("type", "function"):
            lose("a tool is sent as a plain function, which has no place for it", f"{path}.{key}")
    return ToolDefinition(tool["name"], str(tool.get("description") or ""), *schemas[:1])
