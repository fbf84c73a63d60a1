"""`before_step`: the caller sees how a run stands, and may change its course or stop it."""

from collections.abc import Callable, Iterable
from copy import copy

from msgspec.structs import replace

from partwise.codecs._arguments.checks import check_type
from partwise.codecs.events import Usage
from partwise.codecs.request import Options
from partwise.stream._waiting.callbacks import run_callback
from partwise.stream.agent._features.forced_tool import ForcedOnce
from partwise.stream.agent._features.gauge import Gauge
from partwise.stream.agent._loop import Feature, Run
from partwise.stream.agent._step import Target, caching_as, check_options
from partwise.stream.agent._tools.toolbox import AnyTool, Toolbox


class Step:
    """The step that is about to begin. Assign `tools`, `endpoint` or `options`, and that holds from this step on."""

    __slots__ = ("_run", "_steering")

    def __init__(self, run: Run, steering: "Steering") -> None:
        self._run, self._steering = run, steering

    @property
    def number(self) -> int:
        """Counted from 0."""
        return self._run.number

    @property
    def usage(self) -> Usage:
        """Of the run so far. Input and output are 0, not None, until a provider has reported some."""
        return Usage(0, 0) + self._run.usage

    @property
    def context_tokens(self) -> int:
        """The size of the next request, before `context=` shortens it: the last count, and an estimate of the rest."""
        prompt = self._run.prompt()
        return self._steering.gauge.measure(prompt, prompt.messages)[0]

    @property
    def tools(self) -> list[AnyTool]:
        """As they were given. A change empties the provider's cache, and spoils the thinking of the newest Claudes."""
        return self._run.settings.toolbox.given

    @tools.setter
    def tools(self, tools: list[AnyTool]) -> None:
        self._run.settings.toolbox.fill(tools)

    @property
    def endpoint(self) -> Target:
        """One that is assigned overrides `route`, and its own options stand in for the run's."""
        return self._run.settings.endpoint

    @endpoint.setter
    def endpoint(self, endpoint: Target) -> None:
        check_type("step.endpoint", endpoint, Target, "connect(client, model)")
        if endpoint is None:
            raise TypeError("step.endpoint cannot be None; to end the run, call step.stop()")
        if endpoint != self._steering.endpoint:
            self._steering.forcing.renew(endpoint.options)
        self._run.settings.endpoint = self._steering.endpoint = endpoint
        self._steering.overrides_options &= endpoint.options is None

    @property
    def options(self) -> Options:
        """Those in force. To change one, assign `msgspec.structs.replace(step.options, reasoning="low")`.

        A forced `tool_choice` that is assigned holds until the model has called a tool, and then reads as `auto`.
        """
        return self._steering.forcing.lifted(self._run.prompt()).options or Options()

    @options.setter
    def options(self, options: Options | None) -> None:
        check_options(options)
        self._run.settings.options = caching_as(self.options, options)
        self._steering.overrides_options = True
        self._steering.forcing.renew(options)
        self._steering.apply(self._run)

    def stop(self) -> None:
        """End the run here, with the finish reason `stop` and no further request."""
        self._run.is_called_off = True


class Steering(Feature):
    steers = True

    def __init__(self, before_step: Callable[[Step], object], gauge: Gauge, forcing: ForcedOnce) -> None:
        check_type("before_step", before_step, Callable, "a_function")
        self._before_step, self.gauge, self.forcing = before_step, gauge, forcing
        self.endpoint: Target | None = None
        self.overrides_options = False

    async def before_step(self, run: Run) -> None:
        self.apply(run)
        toolbox = run.settings.toolbox
        given = list(toolbox.given)
        await run_callback(self._before_step, Step(run, self))
        if toolbox.given != given:  # the list itself may have been changed
            toolbox.fill(toolbox.given)

    def apply(self, run: Run) -> None:
        endpoint = self.endpoint or run.settings.endpoint
        run.settings.endpoint = replace(endpoint, options=None) if self.overrides_options else endpoint

    async def tools_at(self, number: int, run: Run, given: Iterable[AnyTool]) -> Toolbox:
        """Return what `before_step` makes of these tools at a step of this number. All else that it does is ignored."""
        scratch = copy(run)
        scratch.number, scratch.settings = number, replace(run.settings, toolbox=Toolbox())
        scratch.settings.toolbox.fill(given)
        await Steering(self._before_step, self.gauge, ForcedOnce()).before_step(scratch)
        return scratch.settings.toolbox
