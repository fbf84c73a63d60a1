"""Uses the tools' schemas to restore the name and the value types of a call that is written as text."""

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from partwise.codecs._common import _json, tool_names
from partwise.codecs._common._json import Object, field_of
from partwise.codecs._common.json_schema import COMBINERS, JSON_TYPES, RefResolver, enum_values
from partwise.codecs._trust.allowance import ITEM, VALUE, Allowance, OverLimit
from partwise.codecs.limits import Limits

if TYPE_CHECKING:
    from partwise.codecs._common.tool_definition import ToolDefinition

NOT_JSON = object()

_MAX_DEPTH = Limits().max_depth - 1  # a value is put in an object
_LITERALS = {"true": True, "false": False, "null": None, "none": None}  # chat templates write Python's
_LIST_KEYWORDS = (*COMBINERS, "enum", "type")

_Allowed = tuple[set[str], set[str]]  # a parameter's types, and the strings that it lists


class ToolSchemas:
    """Looks up tools' original names and their parameters' types."""

    def __init__(self, tools: "Iterable[ToolDefinition]") -> None:
        try:
            definitions = [getattr(tool, "definition", tool) for tool in tools]  # that of an `agent.Tool`
            self._schemas: dict[str, Object] = {tool.name: tool.parameters for tool in definitions}
        except AttributeError:
            raise TypeError("tools must be ToolDefinitions; `agent.tool(function)` describes a function") from None
        self._names = {name: name for name in self._schemas} | {tool_names.substitute(n): n for n in self._schemas}
        self._targets = {name: RefResolver(schema) for name, schema in self._schemas.items()}
        self._allowed_cache: dict[tuple[str, str], _Allowed | None] = {}
        self._allowance = Allowance(Limits())  # a client may have posted the schemas

    def original_name(self, written: str) -> str:
        """Return the tool's own name, for the wire name that the model was given."""
        return self._names.get(written) or tool_names.restore(written)

    def parse_value(self, tool: str, key: str, text: str) -> Any:
        """Parse the text as a type that the parameter allows. If it is none, keep it for the tool to refuse."""
        if (tool, key) not in self._allowed_cache:
            self._allowance.add_input(4 * ITEM)
            try:
                self._allowed_cache[tool, key] = self._find_allowed(self.original_name(tool), key)
            except OverLimit:
                return text
        if not (allowed := self._allowed_cache[tool, key]):
            return text
        kinds, enum_strings = allowed
        if text in enum_strings or text.strip() in enum_strings:
            return text if text in enum_strings else text.strip()
        if kinds and kinds <= {"string", "null"}:
            return None if "null" in kinds and text.strip() == "null" else text
        value = try_parse_json(text)
        if value is NOT_JSON and kinds and ("string" not in kinds or "boolean" in kinds):
            value = _LITERALS.get(text.strip().lower(), NOT_JSON)
        if value is NOT_JSON or (isinstance(value, float) and not math.isfinite(value)):
            return text
        fits = not isinstance(value, str) and (
            JSON_TYPES[type(value)] in kinds or (type(value) is int and "number" in kinds)
        )
        return value if fits or "string" not in kinds else text

    def _find_allowed(self, tool: str, key: str) -> _Allowed | None:
        """Return the JSON types and the enum strings that a tool's parameter allows, or None if it has no schema."""
        if tool not in self._schemas:
            return None
        tops = list(self._walk_schemas([self._schemas[tool]], tool))
        declared = [top["properties"][key] for top in tops if key in field_of(top, "properties", dict)]
        declared = declared or [top["additionalProperties"] for top in tops if top.get("additionalProperties")]
        if not declared:
            return None
        schemas = list(self._walk_schemas(declared, tool))
        enum_strings = {member for schema in schemas for member in enum_values(schema) if isinstance(member, str)}
        return {kind for schema in schemas for kind in _json_types(schema)}, enum_strings

    def _walk_schemas(self, schemas: list[Any], tool: str) -> Iterator[Object]:
        """Yield these schemas and all that they combine or refer to, charging each to the allowance."""
        for schema in self._targets[tool].walk(schemas):
            self._allowance.spend(ITEM + VALUE * sum(len(field_of(schema, key, list)) for key in _LIST_KEYWORDS))
            yield schema


def try_parse_json(text: str) -> Any:
    """Parse JSON text, or return NOT_JSON if it is invalid or nested too deeply."""
    try:
        return NOT_JSON if _json.nests_deeper(text.encode(errors="replace"), _MAX_DEPTH) else _json.loads(text)
    except ValueError:
        return NOT_JSON


def _json_types(schema: Object) -> Iterator[str]:
    """Yield the names of the JSON types that a schema allows by its `type`, its listed values and `nullable`."""
    named = schema.get("type")
    yield from (kind.lower() for kind in (named if isinstance(named, list) else [named]) if isinstance(kind, str))
    yield from (JSON_TYPES.get(type(member), "string") for member in enum_values(schema))
    if schema.get("nullable") is True:
        yield "null"
