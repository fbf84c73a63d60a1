"""Validates a stage and a `send`, with errors that say what to write."""

import inspect
from collections.abc import Awaitable
from typing import Any

_BUILT_IN = "partwise.stream.stages."


def check_stage(stage: Any) -> None:
    """Raise TypeError for something that cannot be a stage, such as a built-in one that was not called."""
    is_maker = inspect.isfunction(stage) or inspect.isclass(stage)
    if is_maker and str(stage.__module__).startswith(_BUILT_IN):
        raise TypeError(
            f"the stage {stage.__name__} was not called; write stages.{stage.__name__}(), with its arguments"
        )
    is_iterator = hasattr(stage, "__aiter__") or hasattr(stage, "__iter__")
    if hasattr(stage, "feed") and not is_iterator and (inspect.isclass(stage) or not callable(stage)):
        name = (stage if is_maker else type(stage)).__name__
        raise TypeError(f"{name} is a transformer, not a stage; write stages.transform(lambda: {name}(...))")
    if not callable(stage):
        raise TypeError(
            f"a stage is a function of a stream, not {type(stage).__name__}; "
            "write `stream | stages.think_tags()` for a built-in one, and `stream | mine` for your own"
        )


def check_stage_result(staged: object) -> None:
    """Raise TypeError unless what a stage has returned is an async iterator."""
    if not hasattr(staged, "__aiter__"):
        if inspect.iscoroutine(staged):
            staged.close()
        advice = "was it called?" if callable(staged) else "write an `async def` that yields, with `async for` inside"
        raise TypeError(f"a stage must return an async iterator, not {type(staged).__name__}; {advice}")


def check_send(send: object) -> None:
    """Raise TypeError unless `send` can be called."""
    if not callable(send):
        raise TypeError(
            f"send must be a function, not {type(send).__name__}; "
            "write `async def send(body)`, which makes the request and returns the response, and pass it uncalled"
        )


async def await_response(sending: Awaitable[object]) -> object:
    """Await what `send` has returned, and raise TypeError unless that gives a response.

    Only its result tells a synchronous `send` from a lambda that returns an awaitable.
    """
    if not inspect.isawaitable(sending):
        raise TypeError(
            f"send must be async and return the response, but it gave {type(sending).__name__}; "
            "write `async def send(body): return await client.send(request, stream=True)`, or give a blocking "
            "client to `connect`"
        )
    if (response := await sending) is None:
        raise TypeError("send returned None; end it with `return response`")
    if inspect.iscoroutine(response):
        response.close()
        raise TypeError("send returned a coroutine; write `return await ...` in it")
    return response
