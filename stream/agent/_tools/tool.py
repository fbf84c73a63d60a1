"""Defines Tool, and makes one from a plain typed function."""

import inspect
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import aclosing
from functools import partial
from typing import Any

import msgspec

from partwise.codecs.request import ToolDefinition
from partwise.stream.agent._tools.signature import Signature
from partwise.stream.agent._tools.threads import call_in_thread, iterate_in_thread


class ToolError(Exception):
    """Raise it in a tool to give the model an error result with just this message. It is not logged."""


class Tool(msgspec.Struct, frozen=True):
    """A tool's definition, together with the function that runs its calls.

    The function's result is a string, a part or a list of parts (text and media), a `content.ToolOutput`, or anything
    that msgspec or pydantic writes as JSON. A result that is a run gives that run's final or typed answer, and its
    usage is added to this run's. If it has no answer, the model gets an error result. If a result cannot be written as
    JSON, that is logged, and the model is told that the tool ran but its result cannot be shown.

    Args:
        definition: The name, description and schema that the model gets.
        call: An async function that takes a call's parsed input and returns its result. It may also be an async
            generator: each `events.Data` that it yields is passed on, and any other value is a preliminary result, the
            last of which is the result.
        declared: If false, the definition is not sent. That is for a provider's built-in tools that the client runs,
            such as `apply_patch`.
        timeout: The seconds after which a call is cancelled, and the model is told so.

    Raises:
        TypeError: If `definition` is no ToolDefinition.
        ValueError: If `timeout` is not above 0.
    """

    definition: ToolDefinition
    call: Callable[[Any], Awaitable[Any] | AsyncIterator[Any]]
    declared: bool = True
    timeout: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.definition, ToolDefinition):
            raise TypeError("a Tool takes a ToolDefinition first; for a typed function, write agent.tool(function)")
        if self.timeout is not None and not self.timeout > 0:
            raise ValueError(f"timeout must be more than 0 seconds, not {self.timeout}")


def tool(
    function: Callable[..., Any],
    *,
    name: str | None = None,
    description: str | None = None,
    timeout: float | None = None,
) -> Tool:
    """Return the Tool for a typed function. Its signature gives the schema, and its docstring the descriptions.

    The docstring's argument list, in Google's, NumPy's or Sphinx's style, describes each parameter that has no
    description from a pydantic `Field` or a `msgspec.Meta`.

    Args:
        function: A plain or async function or generator, which reports as Tool describes. Keywords that
            `functools.partial` has bound are hidden from the model. A plain one runs in a thread, and cannot be
            interrupted: after a timeout or a cancel it runs to its end, and its result is dropped.
        name: The name that the model gets, by default the function's.
        description: What the model is told of it, by default the docstring.
        timeout: The seconds after which a call is given up, and the model is told so.

    Raises:
        TypeError: For a signature that cannot be honoured, with the parameter's name. That is a type that JSON cannot
            give, such as a database connection; an annotation that cannot be resolved, such as a name imported only
            under `TYPE_CHECKING`; a constraint that would not be enforced, such as `max_length` on an `int` or
            `msgspec.Meta` as a default; or a positional-only parameter, `*args` or `**kwargs`.
        ValueError: If `timeout` is not above 0.
    """
    if not callable(function):
        raise TypeError(f"tool takes a function, not {type(function).__name__}; write agent.tool(wind, name='...')")
    inner = function.func if isinstance(function, partial) else function
    name = name or getattr(inner, "__name__", type(inner).__name__)
    signature = Signature(function, inner, name)

    def bound(input: Any) -> Callable[[], Any]:
        """Return the function with a call's validated arguments bound to it."""
        try:
            return partial(function, **signature.arguments(input))
        except ValueError as error:
            raise ToolError(f"Invalid input for {name}: {error}") from None

    async def call(input: Any) -> Any:
        """Call the function with a call's input, in a thread unless it is async."""
        if inspect.iscoroutinefunction(function):
            return await bound(input)()
        result = await call_in_thread(name, bound(input))
        return await result if inspect.isawaitable(result) else result

    async def report(input: Any) -> AsyncIterator[Any]:
        """Call the generator with a call's input, and yield its values."""
        generator = bound(input)()
        values = generator if inspect.isasyncgen(generator) else iterate_in_thread(name, generator)
        async with aclosing(values):
            async for value in values:
                yield value

    routine = inner if inspect.isroutine(inner) or inspect.isclass(inner) else type(inner).__call__
    reports = any(
        inspect.isasyncgenfunction(one) or inspect.isgeneratorfunction(one)
        for one in (routine, inspect.unwrap(routine))
    )
    # A model class would inherit a page about pydantic.
    docstring = inspect.cleandoc(inner.__doc__ or "") if inspect.isclass(inner) else inspect.getdoc(inner) or ""
    described = docstring if description is None else description
    return Tool(ToolDefinition(name, described, signature.schema), report if reports else call, timeout=timeout)
