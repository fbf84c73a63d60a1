"""Values of every shape that a vendor's request types allow."""

import collections.abc
import itertools
import types
import typing

import typing_extensions

from tests.rich_streams import PNG
from tests.vendors import _fields, _is_required

_STRINGS = {
    **dict.fromkeys(("url", "image_url", "file_url", "server_url"), "https://example.com/tide.png"),
    **dict.fromkeys(("id", "call_id", "tool_call_id", "tool_use_id", "approval_request_id"), "id_1"),
    "data": PNG,
    "file_data": f"data:application/pdf;base64,{PNG}",
    "arguments": '{"day":1}',
    "name": "tide",
}


def shapes(hint, key="", depth=0):
    """The least value of each variant, and then that with each further key, in each of its own shapes."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Required, typing.Annotated):
        yield from shapes(arguments[0], key, depth)
    elif origin in (typing.Union, types.UnionType):
        for option in sorted(arguments, key=lambda option: option is type(None)):
            yield from shapes(option, key, depth)
    elif origin is typing.Literal:
        yield from arguments[:6]
    elif typing_extensions.is_typeddict(hint):
        fields = _fields(hint)
        least = {name: next(shapes(field, name, depth + 1)) for name, field in fields.items() if _is_required(field)}
        yield least
        for name, field in fields.items() if depth < 5 else ():
            for value in itertools.islice(shapes(field, name, depth + 1), name in least, None):
                yield least | {name: value}
    elif origin is dict:
        yield {"type": "object", "properties": {"day": {"type": "integer"}}} if arguments[1] is object else {}
    elif origin and (getattr(origin, "_is_protocol", False) or issubclass(origin, collections.abc.Iterable)):
        yield from ([value] for value in shapes(arguments[0], key, depth))
    elif hint is bool:
        yield from (True, False)
    elif hint is str:
        yield _STRINGS.get(key, f"some {key} of some length")
    elif hint in (int, float, object, type(None)):
        yield {int: 2048, float: 0.5, object: {"day": 1}, type(None): None}[hint]
