"""Turns a function's parameters into a schema for the model, and a model's input into the function's arguments."""

import dataclasses
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import SimpleNamespace
from typing import Any, get_type_hints

import msgspec

from partwise.codecs._common._json import Object
from partwise.codecs._user_types.conversion import converter_for, is_hashable, schema_of
from partwise.codecs._user_types.json_text import parse_embedded_json
from partwise.stream.agent._tools.docstring import argument_descriptions

_Field = tuple[Any, ...]  # a name, a type and perhaps a default


class Signature:
    """Holds the schema of a function's parameters, and validates a call's input against it.

    Raises TypeError, with the tool's and the parameter's name, for a parameter that cannot be honoured.
    """

    def __init__(self, function: Callable[..., Any], inner: Any, name: str) -> None:
        self._name = name
        routine = (
            inner if inspect.isroutine(inner) else inner.__init__ if inspect.isclass(inner) else type(inner).__call__
        )
        bound = function.keywords if isinstance(function, partial) else {}  # the model must not override these
        parameters = [found for found in inspect.signature(function).parameters.values() if found.name not in bound]
        names = _names_seen_by(inspect.unwrap(routine), inner)
        fields = [self._field(parameter, names) for parameter in parameters]
        try:
            arguments = _struct(fields)
            self.schema = schema_of(arguments)
        except Exception as error:
            for field in fields:
                self._keys_of(field)  # raises for the one that is at fault
            raise TypeError(f"the parameters of the tool {name} have no schema: {error}") from None
        self._convert = converter_for(arguments)
        self._describe(fields, "\n".join(inspect.getdoc(owner) or "" for owner in (routine, inner)))

    def arguments(self, input: Any) -> Object:
        """Return the keywords for a call's input. Raises ValueError with a reason that the model can act on."""
        try:
            return msgspec.structs.asdict(self._convert(input))
        except ValueError:
            if (mended := parse_embedded_json(input, self.schema)) == input:
                raise
        return msgspec.structs.asdict(self._convert(mended))

    def _field(self, parameter: inspect.Parameter, names: Object) -> _Field:
        """Return a parameter as a struct's field, with its annotation resolved among these names."""
        if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            raise self._refusal(
                parameter.name, f"it is {parameter.kind.description}, and a model gives only named ones"
            )
        given = SimpleNamespace(__annotations__={"it": parameter.annotation})
        try:
            hint = get_type_hints(given, names, include_extras=True)["it"]
        except Exception as error:
            why = f"its type cannot be resolved ({error}); define or import that at the top of the module"
            raise self._refusal(parameter.name, why) from None
        field, default = (parameter.name, Any if hint is parameter.empty else hint), parameter.default
        if isinstance(default, msgspec.Meta | dataclasses.Field):
            why = "its default would be taken for a value; write `Annotated[int, msgspec.Meta(le=10)] = 5`"
            raise self._refusal(parameter.name, why)
        if default is parameter.empty:
            return field
        # msgspec refuses a mutable default.
        return *field, default if is_hashable(default) else msgspec.field(default_factory=lambda: default)

    def _keys_of(self, field: _Field) -> list[str]:
        """Return the schema's keys for a parameter, which may have an alias or be left out."""
        try:
            return list(schema_of(_struct([field]))["properties"])
        except Exception as error:
            why = str(error)
            if "schema_hook" in why:
                why = f"JSON cannot give a {field[1]!r}; use another type, or bind it with functools.partial"
            raise self._refusal(field[0], why) from None

    def _describe(self, fields: list[_Field], docstring: str) -> None:
        """Add what the docstring says of each parameter to the schema."""
        described, properties = argument_descriptions(docstring), self.schema["properties"]
        for field in (field for field in fields if field[0] in described):
            for key in [field[0]] if field[0] in properties else self._keys_of(field):
                properties[key] = {"description": described[field[0]]} | properties[key]

    def _refusal(self, parameter: str, why: str) -> TypeError:
        """Return the error for a parameter that a tool cannot have."""
        return TypeError(f"the tool {self._name} cannot have the parameter {parameter}: {why}")


def _struct(fields: list[_Field]) -> type[msgspec.Struct]:
    """Return a struct type with these fields and no others."""
    return msgspec.defstruct("Arguments", fields, kw_only=True, forbid_unknown_fields=True)


def _names_seen_by(routine: Any, inner: Any) -> Object:
    """Return the names that a function's string annotations may refer to."""
    module = sys.modules.get(getattr(inner, "__module__", ""))
    names: Object = (vars(module) if module else {}) | getattr(routine, "__globals__", {})
    with suppress(TypeError, ValueError):  # it is not written in Python, or a variable is not set yet
        names |= inspect.getclosurevars(routine).nonlocals
    return names
