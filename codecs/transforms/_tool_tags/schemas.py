"""What the tools' schemas say of a call that is written as text."""

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from partwise.codecs._common import _json, tool_names
from partwise.codecs._common._json import Object, field_of
from partwise.codecs._common.json_schema import JSON_TYPES, members, resolved
from partwise.codecs.limits import Limits

if TYPE_CHECKING:
    from partwise.codecs._common.tool_definition import ToolDefinition

NOT_JSON = object()

_MOST_DEPTH = Limits().max_depth - 1  # a value is put in an object
_WORDS = {"true": True, "false": False, "null": None, "none": None}  # chat templates write Python's


class Schemas:
    def __init__(self, tools: "Iterable[ToolDefinition]") -> None:
        try:
            definitions = [getattr(tool, "definition", tool) for tool in tools]  # that of an `agent.Tool`
            self._schemas: dict[str, Object] = {tool.name: tool.parameters for tool in definitions}
        except AttributeError:
            raise TypeError("tools must be ToolDefinitions; `agent.tool(function)` describes a function") from None
        self._names = {name: name for name in self._schemas} | {tool_names.substitute(n): n for n in self._schemas}

    def name(self, written: str) -> str:
        """The tool's own name, for the one that the model was given."""
        return self._names.get(written) or tool_names.restore(written)

    def value(self, tool: str, key: str, text: str) -> Any:
        """The text as a type that the parameter allows. Text that is none of them is left for the tool to refuse."""
        root = self._schemas.get(self.name(tool), {})
        tops = list(_alternatives([root], root))
        declared = [top["properties"][key] for top in tops if key in field_of(top, "properties", dict)]
        declared = declared or [top["additionalProperties"] for top in tops if top.get("additionalProperties")]
        if not declared:
            return text
        schemas = list(_alternatives(declared, root))
        listed = [member for schema in schemas for member in members(schema)]
        if text in listed or text.strip() in listed:
            return text if text in listed else text.strip()
        kinds = {kind for schema in schemas for kind in _kinds(schema)}
        if kinds and kinds <= {"string", "null"}:
            return None if "null" in kinds and text.strip() == "null" else text
        value = loaded(text)
        if value is NOT_JSON and kinds and ("string" not in kinds or "boolean" in kinds):
            value = _WORDS.get(text.strip().lower(), NOT_JSON)
        if value is NOT_JSON or (isinstance(value, float) and not math.isfinite(value)):
            return text
        fits = not isinstance(value, str) and (
            JSON_TYPES[type(value)] in kinds or (type(value) is int and "number" in kinds)
        )
        return value if fits or "string" not in kinds else text


def loaded(text: str) -> Any:
    try:
        return NOT_JSON if _json.nests_deeper(text.encode(errors="replace"), _MOST_DEPTH) else _json.loads(text)
    except ValueError:
        return NOT_JSON


def _alternatives(schemas: list[Any], root: Object) -> Iterator[Object]:
    """These schemas, and all that they combine or refer to."""
    waiting, seen = list(schemas), set()
    while waiting:
        if isinstance(schema := waiting.pop(), dict) and id(schema) not in seen:
            seen.add(id(schema))
            yield schema
            waiting += [inner for key in ("anyOf", "oneOf", "allOf") for inner in field_of(schema, key, list)]
            waiting.append(resolved(schema.get("$ref"), root))


def _kinds(schema: Object) -> Iterator[str]:
    named = schema.get("type")
    yield from (kind.lower() for kind in (named if isinstance(named, list) else [named]) if isinstance(kind, str))
    yield from (JSON_TYPES.get(type(member), "string") for member in members(schema))
    if schema.get("nullable") is True:
        yield "null"
