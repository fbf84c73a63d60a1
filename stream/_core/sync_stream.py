"""The same stream for code that has no event loop."""

import inspect
import weakref
from collections.abc import Callable, Generator, Iterable, Iterator
from types import GenericAlias
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, overload

from partwise.codecs.assembler import OutputT, Response
from partwise.stream._core.recorder import FLUSH_AT, Recorder
from partwise.stream._core.text import TextPicker

_T_co = TypeVar("_T_co", covariant=True)
_U = TypeVar("_U")
_In_contra = TypeVar("_In_contra", contravariant=True)


class BuiltInStage(Generic[_In_contra, _U]):
    """The base of Stage, with what a SyncStream needs of one."""

    _yields_events: bool
    _run_sync: Callable[[Any], Any] | None


class SyncStream(Generic[_T_co, OutputT]):
    """A plain iterator and context manager that behaves as Stream does. Get one from `decode_sync` or `Stream.sync`."""

    if not TYPE_CHECKING:  # `typing` would ask for both parameters, as it has defaults only from Python 3.13 on
        __class_getitem__ = classmethod(GenericAlias)

    def __init__(self, items: Iterable[_T_co], release: Callable[[], None], recorder: Recorder) -> None:
        self._items = _recorded(items, release, recorder)
        self._release = release
        self._recorder = recorder
        self._closed = False
        self._next: Callable[[], SyncStream[Any] | None] = lambda: None  # the stream that a stage makes of this one

    @property
    def response(self) -> Response[OutputT]:
        """The response of what this stream has yielded so far, or if that is not events, of the stream before it."""
        return self._recorder.response()

    def __iter__(self) -> Iterator[_T_co]:
        if self._closed:
            self._recorder.check_not_cut_short()
        return self._items

    def __next__(self) -> _T_co:
        return next(iter(self))

    def collect(self) -> Response[OutputT]:
        """Read the rest of the stream, and return its response.

        Raises:
            StreamError: If the stream fails.
            RuntimeError: If it had been closed before its end.
        """
        for _ in self:
            pass
        self._recorder.check_not_cut_short()
        return self.response

    @overload
    def __or__(self, stage: BuiltInStage[_T_co, _U]) -> "SyncStream[_U, OutputT]": ...
    @overload
    def __or__(self, stage: Callable[[Iterator[_T_co]], Iterable[_U]]) -> "SyncStream[_U, OutputT]": ...
    def __or__(self, stage: Any) -> "SyncStream[Any]":
        """Return a stream that reads this one through a stage that needs no loop, or a function of an iterator."""
        of_events = None
        if isinstance(stage, BuiltInStage):
            if stage._run_sync is None:
                raise TypeError(
                    "this stage needs an event loop; use it with decode(), not decode_sync(), and before any sync()"
                )
            stage, of_events = stage._run_sync, stage._yields_events
        elif inspect.isasyncgenfunction(stage):
            raise TypeError(f"the stage {stage!r} is async; write it with `def` and `for`, or use decode()")
        else:
            from partwise.stream._core.checks import check_stage

            check_stage(stage)
        return self._followed_by(stage(self), of_events)

    def text(self) -> "SyncStream[str, OutputT]":
        """Return a stream of the text alone, as `Stream.text` does."""
        texts = TextPicker()
        return self._followed_by((text for item in self for text in texts.feed([item])), False)

    def _followed_by(self, items: Iterable[_U], of_events: bool | None) -> "SyncStream[_U]":
        """Return the stream of these items, which are made from this stream's, and let it own this one."""
        following = SyncStream(items, self.close, self._recorder.downstream(of_events))
        self._next = weakref.ref(following)  # or a pipeline that is dropped would not be closed at once
        return following

    def close(self) -> None:
        """Close this stream and all before it, down to the source."""
        was_closed, self._closed = self._closed, True
        if not self._is_in_a_read():  # a stage's function may call this
            self._items.close()
        self._release()
        following = None if was_closed or self._recorder.has_ended() else self._next()
        if following and not following._is_in_a_read():
            following.close()  # or it would take this for the end

    def _is_in_a_read(self) -> bool:
        return inspect.getgeneratorstate(self._items) == inspect.GEN_RUNNING

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _recorded(items: Iterable[_U], release: Callable[[], None], recorder: Recorder) -> Generator[_U, None, None]:
    """Yield the items, note each in the recorder, and call `release` however that ends."""
    try:
        for item in items:
            recorder.log.append(item)
            yield item
            if len(recorder.log) > FLUSH_AT:
                recorder.flush()
        recorder.is_complete = True
    finally:
        release()
