"""Validates values and builds schemas with pydantic. It is loaded when a pydantic type is met.

pydantic validates a type that has anything of its own. What it does not know in there is translated: a Struct is
handed back to msgspec (`_MsgspecLeaf`), unless it has something of pydantic's inside, and then it is read field by
field.
"""

import dataclasses
import re
import types
import typing
from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, Any, Literal, NotRequired, Required, TypeVar, Union, get_args, get_origin

import msgspec
from typing_extensions import TypedDict

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object
from partwise.codecs._common._pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    GenerateJsonSchema,
    TypeAdapter,
    ValidationError,
    core_schema,
)
from partwise.codecs._user_types import introspection
from partwise.codecs._user_types.msgspec_adapter import convert_with_msgspec, whole_floats_to_ints

_MAX_REASONS = 5
_LEAF = "x-partwise-leaf"  # stands in a schema for msgspec's part, since pydantic refuses references not its own
_SAME_IN_META = ("gt", "ge", "lt", "le", "multiple_of", "min_length", "max_length", "title", "description", "examples")


class Adapter:
    """Validates JSON as one type, with pydantic. The constructor raises TypeError for an unsupported type."""

    def __init__(self, hint: Any) -> None:
        self._translator = _TypeTranslator()
        introspection.check_constraints(hint)
        try:
            self._adapter: TypeAdapter[Any] = TypeAdapter(self._translator.translate(hint))
            if not getattr(self._adapter, "pydantic_complete", True):
                self._adapter.rebuild()  # raises, with the name that is missing
        except Exception as error:
            raise _unsupported_type_error(error) from None

    def decode(self, text: bytes) -> Any:
        """Parse JSON text as the type. Raises msgspec's ValidationError, as a msgspec decoder does.

        pydantic's JSON mode lets a strict model take a date.
        """
        try:
            try:
                return self._adapter.validate_json(text)
            except ValidationError as error:
                if not any(isinstance(problem["input"], float) for problem in error.errors()):
                    raise
                return self._adapter.validate_json(_json.encode(whole_floats_to_ints(_json.loads(text))))
        except ValidationError as error:
            raise msgspec.ValidationError(_describe_errors(error)) from None

    def convert(self, value: Any) -> Any:
        """Convert parsed JSON to the type. Raises ValueError if it does not fit."""
        try:
            return self.decode(_json.encode(value))
        except (msgspec.ValidationError, RecursionError) as error:
            raise ValueError(str(error)) from None

    def schema(self) -> tuple[Object, Object]:
        """Return the top of the type's JSON schema, and the definitions that it refers to."""
        try:
            whole = self._adapter.json_schema(schema_generator=_UntitledSchemaGenerator)
        except Exception as error:
            raise _unsupported_type_error(error) from None
        leaves, definitions = msgspec.json.schema_components(self._translator.leaves)
        if definitions.keys() & whole.get("$defs", {}).keys():
            leaves, named = msgspec.json.schema_components(self._translator.leaves, ref_template="#/$defs/{name}_")
            definitions = {f"{name}_": definition for name, definition in named.items()}
        top = _insert_leaf_schemas(whole, leaves)
        return _json.without(top, "$defs"), top.get("$defs", {}) | definitions


class _UntitledSchemaGenerator(GenerateJsonSchema):
    """Generates schemas without field titles, which repeat the field's name and only cost tokens."""

    ignored_warning_kinds = {"skipped-choice", "non-serializable-default"}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


class _MsgspecLeaf:
    """An annotation that makes pydantic leave a type's validation and schema to msgspec."""

    def __init__(self, hint: Any, number: int) -> None:
        self._hint, self._number = hint, number

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        """Return a pydantic validator that calls msgspec."""
        return core_schema.no_info_plain_validator_function(partial(convert_with_msgspec, type=self._hint))

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Object:
        """Return a numbered placeholder, which `_insert_leaf_schemas` replaces with msgspec's schema."""
        return {_LEAF: self._number}


class _TypeTranslator:
    """Rewrites a type that mixes msgspec and pydantic into one that pydantic accepts."""

    def __init__(self) -> None:
        self.leaves: list[Any] = []
        self._proxies: dict[Any, type] = {}

    def translate(self, hint: Any) -> Any:
        """Return a type that pydantic accepts, and that has the same values as `hint`."""
        if not any(map(_needs_translation, introspection.walk_type(hint))):
            return hint
        origin, arguments = get_origin(hint), get_args(hint)
        is_record = introspection.is_record(origin or hint)
        if (is_record or origin is Annotated) and _suits_msgspec(hint):
            return self._add_leaf(hint)
        if is_record:
            return self._proxies.get(hint) or self._make_proxy(hint)
        if origin is Annotated:
            return Annotated[
                self.translate(arguments[0]), *(new for old in arguments[1:] for new in _translate_meta(old))
            ]
        if (target := introspection.alias_target(origin or hint)) is not None:
            return self.translate(target[arguments] if arguments else target)
        inner = tuple(map(self.translate, arguments))
        generic: Any = Union if origin is types.UnionType else origin
        return generic[inner[0] if len(inner) == 1 else inner]

    def _add_leaf(self, hint: Any) -> Any:
        """Register a type for msgspec to handle, and return the annotation that stands for it."""
        self.leaves.append(hint)
        return Annotated[Any, _MsgspecLeaf(hint, len(self.leaves) - 1)]

    def _make_proxy(self, hint: Any) -> type:
        """Return a class that pydantic validates as a TypedDict of the record's fields, and then builds the record."""
        record = get_origin(hint) or hint
        config = getattr(record, "__struct_config__", None)
        if issubclass(record, tuple) or hasattr(record, "__attrs_attrs__") or (config and config.array_like):
            raise TypeError(f"{record.__name__} cannot mix pydantic's types with others; make it a Struct with keys")
        reference = f"{record.__name__}:{id(hint)}"
        is_building = False
        tag = {config.tag_field: Literal[config.tag]} if config and config.tag_field else {}

        def build_core_schema(source: Any, handler: Any) -> core_schema.CoreSchema:
            """Return pydantic's schema for the proxy, or a reference to it where the record contains itself."""
            nonlocal is_building
            if is_building:
                return core_schema.definition_reference_schema(reference)
            is_building = True
            try:
                inner = _json.without(handler.resolve_ref_schema(handler.generate_schema(shape)), "ref")
            finally:
                is_building = False  # pydantic tries again after a name that it could not resolve
            construct: Callable[[Object], Any] = lambda fields: record(**_json.without(fields, *tag))  # noqa: E731
            return core_schema.no_info_after_validator_function(construct, inner, ref=reference)

        proxy = self._proxies[hint] = type(record.__name__, (), {"__get_pydantic_core_schema__": build_core_schema})
        shape = typing.cast(Any, TypedDict)(record.__name__, tag | dict(self._translate_fields(hint, record)))
        shape.__doc__ = record.__doc__ if config else None
        shape.__pydantic_config__ = ConfigDict(extra="forbid" if config and config.forbid_unknown_fields else "ignore")
        return proxy

    def _translate_fields(self, hint: Any, record: Any) -> Iterator[tuple[str, Any]]:
        """Yield the name of each of the record's fields, and its translated type with its default and alias."""
        bound = dict(zip(getattr(record, "__parameters__", ()), get_args(hint), strict=False))
        hints = introspection.field_types(record)
        for name, settings in _field_settings(record).items():
            inner = _bind_type_vars(hints[name], bound)
            inner = get_args(inner)[0] if get_origin(inner) in (Required, NotRequired) else inner
            if introspection.is_constraint(settings.get("default")):
                inner = Annotated[inner, settings.pop("default")]
            inner = self._add_leaf(inner) if _suits_msgspec(inner) else self.translate(inner)
            inner = Annotated[inner, Field(**settings)] if settings else inner
            yield name, NotRequired[inner] if name in getattr(record, "__optional_keys__", ()) else inner


def _field_settings(record: Any) -> dict[str, Object]:
    """Return each field's default and its name in JSON, as keyword arguments for pydantic's Field."""
    if issubclass(record, dict):
        return {name: {} for name in introspection.field_types(record)}
    is_struct = issubclass(record, msgspec.Struct)
    fields: Any = msgspec.structs.fields(record) if is_struct else [f for f in dataclasses.fields(record) if f.init]
    settings = {}
    for field in fields:
        candidates = {"default": field.default, "default_factory": field.default_factory}
        if is_struct and field.encode_name != field.name:
            candidates["alias"] = field.encode_name
        absent = msgspec.NODEFAULT if is_struct else dataclasses.MISSING
        settings[field.name] = {key: value for key, value in candidates.items() if value is not absent}
    return settings


def _bind_type_vars(hint: Any, bound: dict[Any, Any]) -> Any:
    """Return the type with each type variable replaced by its value in `bound`, or else by Any."""
    if isinstance(hint, TypeVar):
        return bound.get(hint, Any)
    variables = getattr(hint, "__parameters__", ()) if get_origin(hint) else ()
    return hint[tuple(bound.get(variable, Any) for variable in variables)] if variables else hint


def _needs_translation(thing: Any) -> bool:
    """Return whether pydantic cannot take this as it is: a Struct, a Meta, an attrs class or a TypedDict.

    pydantic takes the TypedDict of `typing` only from Python 3.12.
    """
    if isinstance(thing, type) and not _json.is_from_pydantic(thing):
        return issubclass(thing, msgspec.Struct) or typing.is_typeddict(thing) or hasattr(thing, "__attrs_attrs__")
    return isinstance(thing, msgspec.Meta)


def _suits_msgspec(hint: Any) -> bool:
    """Return whether msgspec alone can validate the type and build its schema."""
    if introspection.needs_pydantic(hint):
        return False
    try:
        msgspec.json.schema(hint)
    except TypeError:
        return False
    return True


def _translate_meta(meta: Any) -> Iterator[Any]:
    """Yield the pydantic annotations that mean the same as a `msgspec.Meta`, or any other annotation unchanged."""
    if not isinstance(meta, msgspec.Meta):
        yield meta
        return
    same = {name: getattr(meta, name) for name in _SAME_IN_META}
    pattern = meta.pattern and re.compile(meta.pattern)
    yield Field(**_json.present(**same, pattern=pattern, json_schema_extra=meta.extra_json_schema))
    if meta.tz is not None:
        yield AfterValidator(partial(_check_timezone, meta.tz))


def _check_timezone(is_wanted: bool, moment: Any) -> Any:
    """Return the time or datetime, or raise ValueError unless it has a time zone exactly when one is wanted."""
    if (moment.tzinfo is not None) != is_wanted:
        raise ValueError(f"Input should have {'a' if is_wanted else 'no'} time zone")
    return moment


def _insert_leaf_schemas(schema: Any, leaves: tuple[Object, ...]) -> Any:
    """Return the schema with each placeholder of a `_MsgspecLeaf` replaced by msgspec's schema."""
    if isinstance(schema, list):
        return [_insert_leaf_schemas(inner, leaves) for inner in schema]
    if not isinstance(schema, dict):
        return schema
    own = {key: _insert_leaf_schemas(inner, leaves) for key, inner in schema.items() if key != _LEAF}
    return leaves[schema[_LEAF]] | own if _LEAF in schema else own


def _describe_errors(error: ValidationError) -> str:
    """Return where and why validation failed, without the input, links and validator names in pydantic's own text."""
    reasons = []
    for problem in error.errors():
        path = ".".join(str(step) for step in problem["loc"] if "[" not in str(step))
        why = problem["msg"].removeprefix("Value error, ")
        reasons.append(f"{path:.100}: {why:.300}" if path else f"{why:.300}")
    reasons = list(dict.fromkeys(reasons))
    more = len(reasons) - _MAX_REASONS
    return "; ".join(reasons[:_MAX_REASONS]) + (f"; and {more} more" if more > 0 else "")


def _unsupported_type_error(error: Exception) -> TypeError:
    """Return a TypeError with the first line of pydantic's complaint about a type."""
    return TypeError(str(error).partition("\n")[0].partition(". Set `arbitrary")[0])
