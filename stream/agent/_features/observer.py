"""Where `partwise.stream.tracing` plugs in, so that the agent need not import it."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from partwise.codecs.assembler import Response
from partwise.codecs.events import Event
from partwise.stream._core.pipe import Batches
from partwise.stream.agent._loop import Feature


class Observer(Feature, ABC):
    """A feature that every run and call gets while it is installed as `current`."""

    @abstractmethod
    def around_stream(self, batches: Batches[Event], response: Callable[[], Response], is_run: bool) -> Batches[Event]:
        """Wrap all the events of a run or of one call, their ending included."""


current: Observer | None = None
