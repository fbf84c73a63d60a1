"""Looks through a type for what only pydantic understands. That is known by its shape, so nothing is imported."""

import dataclasses
from collections.abc import Iterator
from types import NoneType, UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

import msgspec

from partwise.codecs._common._json import is_from_pydantic

_BOUNDS, _LENGTHS = ("gt", "ge", "lt", "le", "multiple_of"), ("min_length", "max_length")
_CONSTRAINTS = (*_BOUNDS, *_LENGTHS, "pattern", "max_digits", "decimal_places")
_APPLICABLE: dict[type, tuple[str, ...]] = {
    **dict.fromkeys((int, float, bool), _BOUNDS),
    **dict.fromkeys((list, set, frozenset, tuple, dict), _LENGTHS),
    str: (*_LENGTHS, "pattern"),
}


def needs_pydantic(hint: Any) -> bool:
    """Return whether the type contains anything that only pydantic understands."""
    return any(map(is_from_pydantic, walk_type(hint)))


def walk_type(hint: Any) -> Iterator[Any]:
    """Yield the type, and every type and annotation in it. pydantic's own classes are not entered."""
    pending, seen = [hint], {}
    while pending:
        if id(thing := pending.pop()) in seen:
            continue
        seen[id(thing)] = thing  # kept, so that its id is not used again
        yield thing
        if origin := get_origin(thing):
            pending += [origin, *get_args(thing)]
        elif (target := alias_target(thing)) is not None:
            pending.append(target)
        elif is_record(thing) and not is_from_pydantic(thing):
            pending += [*field_types(thing).values(), *_constraints_in_defaults(thing)]


def is_constraint(default: Any) -> bool:
    """Return whether a default value is really a `Field(...)` or a similar constraint."""
    names = {base.__name__ for base in type(default).__mro__}
    return bool(names & {"FieldInfo", "BaseMetadata", "GroupedMetadata"}) and is_from_pydantic(default)


def alias_target(hint: Any) -> Any:
    """Return the type that a NewType or a `type` statement names, or None for any other type."""
    attribute = {"NewType": "__supertype__", "TypeAliasType": "__value__"}.get(type(hint).__name__)
    return getattr(hint, attribute) if attribute else None


def is_record(hint: Any) -> bool:
    """Return whether this is a class with typed fields: a Struct, dataclass, TypedDict, NamedTuple or attrs class."""
    marks = ("__struct_fields__", "__dataclass_fields__", "__required_keys__", "_fields", "__attrs_attrs__")
    return isinstance(hint, type) and any(hasattr(hint, mark) for mark in marks)


def field_types(record: type) -> dict[str, Any]:
    """Return a class's resolved type hints by field name, or an empty dict if they cannot be resolved."""
    try:
        return get_type_hints(record, localns={record.__name__: record}, include_extras=True)
    except (NameError, TypeError):
        return {}  # whoever decodes it will say what cannot be resolved


def _constraints_in_defaults(record: type) -> list[Any]:
    """Return `Annotated[int, Field(le=1)]` for each field that is written like `x: int = Field(le=1)`."""
    defaults = {}
    if issubclass(record, msgspec.Struct):
        defaults = dict(zip(reversed(record.__struct_fields__), reversed(record.__struct_defaults__), strict=False))
    elif dataclasses.is_dataclass(record):
        defaults = {field.name: field.default for field in dataclasses.fields(record)}
    constrained = {name: default for name, default in defaults.items() if is_constraint(default)}
    return [Annotated[field_types(record).get(name, Any), default] for name, default in constrained.items()]


def check_constraints(hint: Any) -> None:
    """Raise TypeError for anything in the type that pydantic would accept, and then ignore or always fail on."""
    for thing in walk_type(hint):
        kind = thing if isinstance(thing, type) else type(thing)
        if any(str(base.__module__).startswith("pydantic.v1") for base in kind.__mro__):
            raise TypeError(f"{kind.__name__} is of pydantic 1; import from pydantic, not from pydantic.v1")
        if kind.__module__ == "annotated_types" and (kind is thing or kind.__name__ == "Timezone"):
            raise TypeError(f"pydantic would ignore the constraint {thing!r}")
        if get_origin(thing) is Annotated:
            _check_applicable(*get_args(thing))


def _check_applicable(hint: Any, *annotations: Any) -> None:
    """Raise TypeError for a constraint that cannot apply to the annotated type, such as `max_length` on an int."""
    members = get_args(hint) if get_origin(hint) in (Union, UnionType) else [hint]
    kinds = [get_origin(member) or member for member in members if member is not NoneType]
    if len(kinds) != 1 or not isinstance(kind := kinds[0], type):
        return
    applicable = _APPLICABLE.get(kind, _LENGTHS if is_record(kind) else _CONSTRAINTS)
    for annotation in (inner for outer in annotations for inner in getattr(outer, "metadata", None) or [outer]):
        if type(annotation).__name__.endswith("Validator"):
            return  # it may give a value of another type
        for name in _CONSTRAINTS:
            value = getattr(annotation, name, None)
            is_comparable = name in _BOUNDS and type(value) is kind  # as in a string that must come after "a"
            if value is not None and name not in applicable and not is_comparable:
                raise TypeError(f"the constraint {name} cannot apply to {kind.__name__}")
