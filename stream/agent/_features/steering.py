"""Lets `route` and `before_step` change the course of a run before each step."""

from collections.abc import Callable, Iterable
from copy import copy
from typing import Any

from msgspec.structs import replace

from partwise.codecs._arguments.checks import check_type
from partwise.codecs.events import Usage
from partwise.codecs.formats._options import merge_options
from partwise.codecs.request import Options
from partwise.stream._waiting.callbacks import run_callback
from partwise.stream.agent._features.forced_tool import ForcedToolChoice
from partwise.stream.agent._features.gauge import Gauge
from partwise.stream.agent._loop import Feature, Run
from partwise.stream.agent._step import EndpointFields
from partwise.stream.agent._tools.toolbox import Toolbox


class Steering(Feature):
    """Calls `before_step` with what `make_step` makes, and keeps what it assigns for the steps that follow."""

    def __init__(
        self,
        before_step: Callable[[Any], object],
        make_step: "Callable[[Run, Steering], object]",
        gauge: Gauge,
        forcing: ForcedToolChoice,
    ) -> None:
        check_type("before_step", before_step, Callable, "a_function")
        self._before_step, self._make_step, self._gauge, self._forcing = before_step, make_step, gauge, forcing
        self._endpoint: EndpointFields | None = None  # that was assigned
        self._overrides_options = False  # whether options were assigned after that endpoint's own
        # The run's own `tool_choice`, for as long as every step's options repeat it. Such a copy forces nothing anew.
        self._repeated_choice: str | None = None
        self._has_repeated = False

    async def before_step(self, run: Run) -> None:
        """Call the user's `before_step`, and apply what it changes."""
        self._apply(run)
        toolbox = run.settings.toolbox
        given = list(toolbox.given)
        if not run.number and run.settings.options:
            self._repeated_choice = run.settings.options.tool_choice
        elif not self._has_repeated:
            self._repeated_choice = None
        self._has_repeated = False
        await run_callback(self._before_step, self._make_step(run, self))
        if toolbox.given != given:  # the list itself may have been changed
            toolbox.fill(toolbox.given)

    def context_tokens(self, run: Run) -> int:
        """Return the size of the next request, before any shortening."""
        prompt = run.prompt()
        return self._gauge.measure(prompt, prompt.messages)[0]

    def options(self, run: Run) -> Options:
        """Return the options that the next request would have."""
        return self._forcing.lifted(run.prompt()).options or Options()

    def set_options(self, run: Run, options: Options | None) -> None:
        """Put these options in place of all those in force. Only `cache` stays, since a slip there is dear."""
        cache = self.options(run).cache
        run.settings.options = merge_options(Options(cache=cache) if cache else None, options)
        self._overrides_options = True
        self._has_repeated = options is not None and options.tool_choice == self._repeated_choice
        if not self._has_repeated:
            self._forcing.renew(options)
        self._apply(run)

    def set_endpoint(self, run: Run, endpoint: EndpointFields) -> None:
        """Send this step and the later ones to this endpoint, whatever `route` says."""
        if endpoint != self._endpoint:
            self._forcing.renew(endpoint.options)
        run.settings.endpoint = self._endpoint = endpoint
        if endpoint.options is not None:
            self._overrides_options = False

    async def replay(self, run: Run, steps: Iterable[tuple[int, Usage]]) -> Toolbox:
        """Return the tools that `before_step` leaves after steps of these numbers and usage. All else is ignored."""
        scratch, toolbox = copy(run), run.settings.toolbox
        scratch.settings = replace(run.settings, toolbox=toolbox.with_tools(toolbox.given))
        steering = Steering(self._before_step, self._make_step, self._gauge, ForcedToolChoice())
        for number, usage in steps:
            scratch.number, scratch.usage = number, usage
            await steering.before_step(scratch)
        return scratch.settings.toolbox

    def _apply(self, run: Run) -> None:
        """Put the assigned endpoint in the run's settings, without its own options if others were assigned since."""
        endpoint = self._endpoint or run.settings.endpoint
        run.settings.endpoint = replace(endpoint, options=None) if self._overrides_options else endpoint


class Routing(Feature):
    """Asks `route` for the endpoint of each step."""

    def __init__(self, route: Callable[[int], EndpointFields | None], default: EndpointFields) -> None:
        check_type("route", route, Callable, "a_function")
        self._route, self._default = route, default

    async def before_step(self, run: Run) -> None:
        """Send the step to the endpoint that `route` returns, or else to the run's own."""
        run.settings.endpoint = await run_callback(self._route, run.number) or self._default
