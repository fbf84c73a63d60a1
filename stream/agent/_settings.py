"""Validates a run's arguments, and holds them as one value."""

from collections.abc import AsyncIterable, Callable, Iterable

from msgspec import Struct

from partwise.codecs._arguments.checks import as_list, check_type
from partwise.codecs.events import Event
from partwise.codecs.limits import Limits
from partwise.codecs.request import Options
from partwise.stream._core.checks import check_stage
from partwise.stream._core.decoding import check_idle_timeout
from partwise.stream._core.stream import Stream
from partwise.stream.agent._step import EndpointFields, check_options
from partwise.stream.agent._tools.toolbox import Toolbox

StepStage = Callable[[Stream[Event]], AsyncIterable[Event]]


class RunSettings(Struct):
    """The arguments that the loop and the model call go by. A feature may change them between steps."""

    endpoint: EndpointFields
    options: Options | None
    toolbox: Toolbox
    stages: Iterable[StepStage]
    limits: Limits | None
    idle_timeout: float | None
    system: str | None
    max_steps: int = 1

    def __post_init__(self) -> None:
        if self.max_steps < 1:
            raise ValueError(f"max_steps must be at least 1, not {self.max_steps}")
        check_options(self.options)
        check_type("system", self.system, str, '"Be brief."')
        check_type("limits", self.limits, Limits, "Limits(max_frame_bytes=2**20)")
        check_idle_timeout(self.idle_timeout)
        self.stages = as_list("stages", self.stages, "[stages.think_tags()]")
        for stage in self.stages:
            check_stage(stage)
