"""Sends some of a run's steps to another endpoint."""

from collections.abc import Callable

from partwise.codecs._arguments.checks import check_type
from partwise.stream._waiting.callbacks import run_callback
from partwise.stream.agent._loop import Feature, Run
from partwise.stream.agent._step import Target


class Routing(Feature):
    """Asks `route` for the endpoint of each step."""

    def __init__(self, route: Callable[[int], Target | None], default: Target) -> None:
        check_type("route", route, Callable, "a_function")
        self._route, self._default = route, default

    async def before_step(self, run: Run) -> None:
        run.settings.endpoint = await run_callback(self._route, run.number) or self._default
