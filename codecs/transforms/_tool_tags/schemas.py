"""What the tools' schemas say of a call that is written as text."""

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from partwise.codecs._common import _json, tool_names
from partwise.codecs._common._json import Object, field_of
from partwise.codecs._common.json_schema import COMBINERS, JSON_TYPES, Targets, members
from partwise.codecs._trust.allowance import ITEM, VALUE, Allowance, OverLimit
from partwise.codecs.limits import Limits

if TYPE_CHECKING:
    from partwise.codecs._common.tool_definition import ToolDefinition

NOT_JSON = object()

_MOST_DEPTH = Limits().max_depth - 1  # a value is put in an object
_WORDS = {"true": True, "false": False, "null": None, "none": None}  # chat templates write Python's
_LISTS = (*COMBINERS, "enum", "type")

_Allowed = tuple[set[str], set[str]]  # a parameter's types, and the strings that it lists


class Schemas:
    def __init__(self, tools: "Iterable[ToolDefinition]") -> None:
        try:
            definitions = [getattr(tool, "definition", tool) for tool in tools]  # that of an `agent.Tool`
            self._schemas: dict[str, Object] = {tool.name: tool.parameters for tool in definitions}
        except AttributeError:
            raise TypeError("tools must be ToolDefinitions; `agent.tool(function)` describes a function") from None
        self._names = {name: name for name in self._schemas} | {tool_names.substitute(n): n for n in self._schemas}
        self._targets = {name: Targets(schema) for name, schema in self._schemas.items()}
        self._known: dict[tuple[str, str], _Allowed | None] = {}
        self._allowance = Allowance(Limits())  # a client may have posted the schemas

    def name(self, written: str) -> str:
        """The tool's own name, for the one that the model was given."""
        return self._names.get(written) or tool_names.restore(written)

    def value(self, tool: str, key: str, text: str) -> Any:
        """The text as a type that the parameter allows. Text that is none of them is left for the tool to refuse."""
        if (tool, key) not in self._known:
            self._allowance.earn(4 * ITEM)
            try:
                self._known[tool, key] = self._allowed(self.name(tool), key)
            except OverLimit:
                return text
        if not (allowed := self._known[tool, key]):
            return text
        kinds, listed = allowed
        if text in listed or text.strip() in listed:
            return text if text in listed else text.strip()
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

    def _allowed(self, tool: str, key: str) -> _Allowed | None:
        if tool not in self._schemas:
            return None
        tops = list(self._alternatives([self._schemas[tool]], tool))
        declared = [top["properties"][key] for top in tops if key in field_of(top, "properties", dict)]
        declared = declared or [top["additionalProperties"] for top in tops if top.get("additionalProperties")]
        if not declared:
            return None
        schemas = list(self._alternatives(declared, tool))
        listed = {member for schema in schemas for member in members(schema) if isinstance(member, str)}
        return {kind for schema in schemas for kind in _kinds(schema)}, listed

    def _alternatives(self, schemas: list[Any], tool: str) -> Iterator[Object]:
        for schema in self._targets[tool].reached_from(schemas):
            self._allowance.spend(ITEM + VALUE * sum(len(field_of(schema, key, list)) for key in _LISTS))
            yield schema


def loaded(text: str) -> Any:
    try:
        return NOT_JSON if _json.nests_deeper(text.encode(errors="replace"), _MOST_DEPTH) else _json.loads(text)
    except ValueError:
        return NOT_JSON


def _kinds(schema: Object) -> Iterator[str]:
    named = schema.get("type")
    yield from (kind.lower() for kind in (named if isinstance(named, list) else [named]) if isinstance(kind, str))
    yield from (JSON_TYPES.get(type(member), "string") for member in members(schema))
    if schema.get("nullable") is True:
        yield "null"
