"""Tools, and the Tool for a plain typed function."""

import inspect
from collections.abc import Awaitable, Callable
from functools import partial
from types import SimpleNamespace
from typing import Any, get_type_hints

import anyio.to_thread
import msgspec

from partwise.codecs import _json, content, parts
from partwise.codecs._typed import typed
from partwise.codecs.convert._content import result_to_output
from partwise.codecs.loss import Losses
from partwise.codecs.request import ToolDefinition


class ToolError(Exception):
    """Raise it in a tool to give the model an error result with just this message."""


class Tool(msgspec.Struct, frozen=True):
    """A tool's definition, and the async function that takes a call's parsed input and returns its result.

    The result is a string, a part or a list of parts (text and media), a `content.ToolOutput`, or anything that
    msgspec writes as JSON. With `declared` false the definition is not sent, which is for a provider's built-in
    tools that the client runs, such as `apply_patch`.
    """

    definition: ToolDefinition
    call: Callable[[Any], Awaitable[Any]]
    declared: bool = True


def tool(function: Callable[..., Any], *, name: str | None = None, description: str | None = None) -> Tool:
    """The Tool for a typed function. Its signature gives the schema, and its docstring the description.

    A synchronous function runs in a worker thread. Raises TypeError for a signature that has no schema.
    """
    inner = function.func if isinstance(function, partial) else function
    name = name or getattr(inner, "__name__", type(inner).__name__)
    arguments = _arguments(function, inner, name)

    async def call(input: Any) -> Any:
        try:
            values = msgspec.structs.asdict(typed(input, arguments))
        except ValueError as error:
            raise ToolError(f"Invalid input for {name}: {error}") from None
        if inspect.iscoroutinefunction(function):
            return await function(**values)
        result = await anyio.to_thread.run_sync(partial(function, **values), abandon_on_cancel=True)
        return await result if inspect.isawaitable(result) else result

    described = inspect.getdoc(inner) or "" if description is None else description
    return Tool(ToolDefinition(name, described, _schema(arguments)), call)


def _arguments(function: Callable[..., Any], inner: Any, name: str) -> type[msgspec.Struct]:
    annotated = (
        inner if inspect.isroutine(inner) else inner.__init__ if inspect.isclass(inner) else type(inner).__call__
    )
    bound = function.keywords if isinstance(function, partial) else {}  # the model must not override these
    given = {key: hint for key, hint in inspect.get_annotations(annotated).items() if key not in (*bound, "return")}
    namespace = getattr(inspect.unwrap(annotated), "__globals__", None)
    hints = get_type_hints(SimpleNamespace(__annotations__=given), namespace, include_extras=True)
    fields: list[Any] = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            raise TypeError(f"the tool {name} has the parameter {parameter}, but a model can give only named ones")
        if parameter.name not in bound:
            default = () if parameter.default is parameter.empty else (_default(parameter.default),)
            fields.append((parameter.name, hints.get(parameter.name, Any), *default))
    return msgspec.defstruct("Arguments", fields, kw_only=True, forbid_unknown_fields=True)


def _default(value: Any) -> Any:
    try:
        hash(value)
    except TypeError:
        return msgspec.field(default_factory=lambda: value)  # msgspec refuses a mutable default
    return value


def _schema(arguments: type[msgspec.Struct]) -> dict[str, Any]:
    """Providers want an object at the top, where msgspec puts a reference."""
    (reference,), definitions = msgspec.json.schema_components([arguments])
    schema = _json.without(definitions.pop(reference["$ref"].rpartition("/")[2]), "title")
    return schema | _json.present(**{"$defs": definitions or None})


def as_output(result: Any) -> content.ToolOutput:
    if isinstance(result, content.ToolOutput):
        return result
    if isinstance(result, str):
        return content.TextOutput(result)
    listed = result if isinstance(result, list | tuple) else [result]
    if any(isinstance(item, parts.Attachment) for item in listed):
        attachments = [
            item if isinstance(item, parts.Attachment) else parts.Text(_json.as_text(item)) for item in listed
        ]
        return result_to_output(parts.ToolResult("", "", "", attachments=attachments), Losses())
    return content.JsonOutput(_json.plain(result))
