"""Walks through a schema's subschemas, and counts what rewriting them costs."""

from collections.abc import Callable
from typing import Any

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object
from partwise.codecs._common.json_schema import COMBINERS
from partwise.codecs._trust.allowance import ITEM, TOOL, VALUE, Allowance

Lose = Callable[[str], None]

DEFINITIONS = ("$defs", "definitions")

_MAPS = frozenset(("properties", *DEFINITIONS, "patternProperties", "dependentSchemas"))
_LISTS = frozenset((*COMBINERS, "prefixItems", "items"))
_SINGLES = frozenset(("items", "additionalProperties", "not", "if", "then", "else", "contains", "propertyNames"))
_NESTING = _MAPS | _LISTS | _SINGLES


class RewriteBudget:
    """Charges the work of rewriting one schema to the request's allowance, and reports its losses."""

    def __init__(self, lose: Lose, allowance: Allowance) -> None:
        self._lose = lose
        self._lost: set[str] = set()
        self._allowance = allowance
        self.spend = allowance.spend

    def lose(self, detail: str) -> None:
        """Report a loss, once for this schema."""
        if detail not in self._lost:
            self._lost.add(detail)
            self.spend(2 * ITEM)
            self._lose(detail)

    def admit(self, data: bytes) -> None:
        """Raise the allowance by the size of a schema's JSON, and charge for one tool and one walk."""
        self._allowance.add_input(len(data))
        self.spend(TOOL)
        self.pay_for_walking(data)

    def pay_for_walking(self, data: bytes) -> None:
        """Charge for one pass over this JSON, estimated from its braces and commas."""
        self.spend(ITEM * data.count(b"{") + VALUE * data.count(b","))

    def pay_for_copying(self, value: Any) -> None:
        """Charge for a copy of the value, and for a pass over it."""
        self.spend(len(data := _json.encode(value)))
        self.pay_for_walking(data)


def map_subschemas(schema: Object, change: Callable[[Object], Object]) -> Object:
    """Return a copy of the schema, with `change` applied to the schemas directly inside."""
    copy = dict(schema)
    if _NESTING.isdisjoint(schema):
        return copy
    for key, value in schema.items():
        if key not in _NESTING:
            continue
        if isinstance(value, dict):
            if key in _MAPS:
                copy[key] = {name: change(inner) if isinstance(inner, dict) else inner for name, inner in value.items()}
            elif key in _SINGLES:
                copy[key] = change(value)
        elif key in _LISTS and isinstance(value, list):
            copy[key] = [change(inner) if isinstance(inner, dict) else inner for inner in value]
    return copy


def subschemas(schema: Object) -> list[Object]:
    """Return the schemas directly inside this one."""
    found: list[Object] = []

    def note(inner: Object) -> Object:
        found.append(inner)
        return inner

    map_subschemas(schema, note)
    return found


def types_of(schema: Object) -> list[Any]:
    """Return the schema's `type` as a list, which is empty if it states none."""
    stated = schema.get("type")
    return stated if isinstance(stated, list) else [stated] if stated else []


def type_keyword(types: list[Any]) -> Any:
    """Return the value of `type` that allows these types: one name, or a list."""
    distinct = dict.fromkeys(kind for kind in types if isinstance(kind, str))
    if "number" in distinct:
        distinct.pop("integer", None)
    return next(iter(distinct)) if len(distinct) == 1 else list(distinct)
