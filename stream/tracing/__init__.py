"""OpenTelemetry spans for a model call, a tool and a run. Needs the `otel` extra.

A span is current only while its own work is awaited, never across a `yield`, so the reader's context stays its own.
"""

import time
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

try:
    from opentelemetry import context, trace
except ModuleNotFoundError as missing:
    raise ModuleNotFoundError(f"{__name__} needs OpenTelemetry: install partwise[otel]", name=missing.name) from None

from partwise.codecs import content
from partwise.codecs._common import _json
from partwise.codecs.assembler import Response
from partwise.codecs.events import Error, Event, Finish, ResponseMetadata, Warning
from partwise.stream._core.pipe import Batches, Pipe
from partwise.stream._core.stream import Stage, Stream
from partwise.stream._errors.exceptions import StreamError
from partwise.stream.agent._features import observer
from partwise.stream.agent._step import Ask, Outcome, Prompt
from partwise.stream.tracing import _gen_ai

__all__ = ["disable", "enable", "model_call"]


def enable(tracer_provider: trace.TracerProvider | None = None, *, record_content: bool = False) -> None:
    """Trace every run and call of this process. Call it once, when the process starts.

    A run has an `invoke_agent` span. Under it, each try at a model has a `chat {model}` span, and each tool that runs
    has an `execute_tool {name}` span. A failure sets the status and `error.type`. A span that is cancelled or left
    early has `partwise.cancelled` and no error.

    The `error.type` is an Error's kind, an exception's class, or `tool_error`. Read inside `async with`, so that a
    `break` ends the spans at once. The spans have these attributes, each after `gen_ai.`:

    - `invoke_agent` has `usage.*` of the whole run, and `response.finish_reasons`.
    - `chat` has `provider.name`, `request.*`, `response.id`, `response.model`, `response.finish_reasons`,
      `response.time_to_first_chunk` and `usage.*`.
    - `execute_tool` has `tool.name` and `tool.call.id`.

    The finish reasons are in OpenTelemetry's spelling, such as `tool_call` and `content_filter`. Tokens written to the
    cache are in `usage.cache_write.input_tokens`, and under its older name, `usage.cache_creation.input_tokens`. The
    model is the one that you named, or else the one that answered. The provider is the one that you named, or else the
    format's vendor, under OpenTelemetry's name if it has one, so `bedrock` is `aws.bedrock`.

    A run goes under the span in which it was made, or failing that, the one in which it is read. Your own spans inside
    `send` or a tool go under ours, and a run that a tool makes goes under that tool. Between events, your context is
    your own.

    Args:
        tracer_provider: Where the spans go, by default OpenTelemetry's global provider.
        record_content: Whether to record messages, a tool's input and result, the texts of errors, and exception
            events. The attributes are `gen_ai.input.messages`, `gen_ai.output.messages`, `gen_ai.tool.call.arguments`
            and `gen_ai.tool.call.result`. Echoes and the bytes of media are never recorded.

    Raises:
        TypeError: If `tracer_provider` is not a TracerProvider.
    """
    if tracer_provider is not None and not hasattr(tracer_provider, "get_tracer"):
        raise TypeError(f"enable takes a TracerProvider or nothing, not {type(tracer_provider).__name__}")
    observer.current = _TracingObserver(tracer_provider, record_content)


def disable() -> None:
    """Undo `enable`. Spans that have begun still end."""
    observer.current = None


def model_call(model: str | None = None, *, provider: str | None = None) -> Stage[Event, Event]:
    """Return a stage that gives a bare `decode` or `decode_sync` its `chat` span, and changes no event.

    The span begins at the `|`, so it does not include sending the request. It has the settings of `enable`, or else the
    global provider and no content.

    Args:
        model: The model that was asked. Without it, the span is named after the one that answered.
        provider: The provider's name, which goes under OpenTelemetry's name for it if there is one. For `decode`, the
            default is the vendor of the format that it names.
    """

    def span_factory(format: str | None) -> Callable[[], _ModelCallSpan]:
        """Capture the time and the parent now, and return a function that starts the span with them."""
        tracing, parent, start_time = (
            _current_observer() or _TracingObserver(None, False),
            _parent_context(),
            time.time_ns(),
        )
        return lambda: _ModelCallSpan(tracing, model, _gen_ai.provider_name(provider, format), parent, start_time)

    def make_pipe(upstream: Stream[Event], _: object) -> Pipe:
        """Wrap an async stream's batches in the span."""
        format = getattr(getattr(upstream._state._pipe, "converter", None), "format", None)
        return Pipe(
            _trace_stream(upstream._take_batches(), span_factory(format), lambda: upstream.response), upstream.aclose
        )

    return Stage(
        make_pipe, run_sync=lambda items: _trace_stream_sync(items, span_factory(None), lambda: items.response)
    )


def _current_observer() -> "_TracingObserver | None":
    """Return the observer that `enable` installed, or None if tracing is off."""
    return observer.current if isinstance(observer.current, _TracingObserver) else None


class _TracingObserver(observer.Observer):
    """The hooks that the agent calls while tracing is on, which wrap runs, model calls and tools in spans."""

    def __init__(self, provider: trace.TracerProvider | None, record_content: bool) -> None:
        self.tracer = trace.get_tracer("partwise", tracer_provider=provider)
        self.record_content = record_content

    def around_stream(self, batches: Batches[Event], response: Callable[[], Response], is_run: bool) -> Batches[Event]:
        """Wrap a run in its span. A single call gets none, but its tries go under the span where it was made."""
        parent = _parent_context()
        return _trace_stream(
            batches, lambda: _OperationSpan(self, "invoke_agent" if is_run else None, None, parent), response
        )

    def around_model(self, ask: Ask) -> Ask:
        """Wrap each call of the model in a span."""
        return partial(self._trace_attempt, ask)

    async def _trace_attempt(self, ask: Ask, prompt: Prompt, outcome: Outcome) -> Batches[Event]:
        """Yield the events of one try at the model, inside a `chat` span."""
        endpoint = prompt.endpoint
        span = _ModelCallSpan(self, endpoint.model, _gen_ai.provider_name(endpoint.provider, endpoint.format))
        traced = _read_in_span(span, ask(prompt, outcome))
        try:
            span.set_attributes(_gen_ai.request_attributes(prompt.options))
            span.set_content("gen_ai.input.messages", lambda: _gen_ai.encode_messages(prompt.messages))
            async for batch in traced:
                span.observe(batch)
                yield batch
            span.conclude(outcome.ending, lambda: outcome.response)
        except Exception as exception:
            span.fail(exception)
            raise
        finally:
            await span.close(traced)

    async def around_tool(self, call: content.ToolCall, outcome: Awaitable[content.ToolResult]) -> content.ToolResult:
        """Wrap one call of a tool in a span."""
        attributes = {"gen_ai.tool.name": call.tool_name, "gen_ai.tool.call.id": call.tool_call_id}
        span = _OperationSpan(
            self, "execute_tool", call.tool_name, attributes=attributes | {"gen_ai.tool.type": "function"}
        )
        span.context = context.set_value(_TOOL_SPAN_KEY, span, span.context)
        try:
            span.set_content("gen_ai.tool.call.arguments", lambda: call.input)
            with span.activate():
                result = await outcome
            span.set_content("gen_ai.tool.call.result", lambda: _gen_ai.encode_tool_output(result.output))
            if isinstance(result.output, content.ErrorTextOutput | content.ErrorJsonOutput):
                span.mark_failed("tool_error", _json.as_text(result.output.value))
            span.is_done = True
            return result
        finally:
            span.end()

    def tool_raised(self, exception: Exception) -> None:
        """Mark the tool's span as failed. The exception is in no result, least of all if `on_tool_error` hides it."""
        if isinstance(span := context.get_value(_TOOL_SPAN_KEY), _OperationSpan):
            span.fail(exception)


_TOOL_SPAN_KEY = context.create_key("partwise-tool")


class _OperationSpan:
    """An OpenTelemetry span and the context that its work runs in. With no `operation`, it is only the context."""

    def __init__(
        self,
        tracing: _TracingObserver,
        operation: str | None,
        subject: str | None,
        parent: context.Context | None = None,
        start_time: int | None = None,
        attributes: dict[str, Any] | None = None,
    ) -> None:
        self.is_done = False  # as opposed to cancelled or left
        self.context = context.get_current() if parent is None else parent
        self._record_content = tracing.record_content
        self._has_failed = False
        self._span: trace.Span = trace.INVALID_SPAN
        if operation:
            self._span = tracing.tracer.start_span(
                f"{operation} {subject}" if subject else operation,
                self.context,
                trace.SpanKind.CLIENT if operation == "chat" else trace.SpanKind.INTERNAL,
                _json.present(**{"gen_ai.operation.name": operation}, **attributes or {}),
                start_time=start_time,
            )
            self.context = trace.set_span_in_context(self._span, self.context)

    @contextmanager
    def activate(self) -> Iterator[None]:
        """Make this span's context the current one for the block."""
        token = context.attach(self.context)
        try:
            yield
        finally:
            self.context = context.get_current()  # a user's stage may hold a span of its own across its yields
            context.detach(token)

    def set_attributes(self, attributes: dict[str, Any]) -> None:
        """Set the attributes whose values are not None."""
        self._span.set_attributes(_json.present(**attributes))

    def set_content(self, name: str, value: Callable[[], Any]) -> None:
        """Set an attribute to the text of `value()`, only if content is being recorded."""
        if self._record_content and self._span.is_recording():
            try:
                self._span.set_attribute(name, _json.as_text(value()))
            except (TypeError, ValueError):
                return  # content that cannot be written is not worth a run

    def observe(self, events: Sequence[Event]) -> None:
        """Update the span from events as they pass. Only a model call's span does anything with them."""

    def conclude(self, ending: Finish | Error, response: Callable[[], Response] | None = None) -> None:
        """Record the stream's last event on the span, and the answer if content is being recorded."""
        self.is_done = True
        self.set_attributes(_gen_ai.ending_attributes(ending))
        if isinstance(ending, Error):
            self.mark_failed(ending.kind, ending.message)
        elif ending.finish_reason == "error":
            self.mark_failed("provider", ending.raw_finish_reason)
        if response:
            self.set_content("gen_ai.output.messages", lambda: _gen_ai.encode_answer(response()))

    def fail(self, exception: Exception) -> None:
        """Record an exception as the span's failure."""
        if isinstance(exception, StreamError):
            self.conclude(exception.error)
        else:
            self.mark_failed(type(exception).__qualname__, str(exception))
        if self._record_content:
            self._span.record_exception(exception)

    def mark_failed(self, kind: str, text: str | None) -> None:
        """Set the error status, once. The text may quote the prompt or a key, so it counts as content."""
        if not self._has_failed:
            self._has_failed = self.is_done = True
            self._span.set_attribute("error.type", kind)
            self._span.set_status(trace.StatusCode.ERROR, text if self._record_content else None)

    def end(self) -> None:
        """End the span, marked as cancelled if its work was not done. A second call does nothing."""
        span, self._span = self._span, trace.INVALID_SPAN
        if not self.is_done:
            span.set_attribute("partwise.cancelled", True)
        span.end()

    async def close(self, batches: Batches[Event]) -> None:
        """Close the batches and then end the span, so that the spans inside it end first."""
        try:
            await batches.aclose()
        finally:
            self.end()


class _ModelCallSpan(_OperationSpan):
    """The `chat` span of one try at a model."""

    def __init__(
        self,
        tracing: _TracingObserver,
        model: str | None,
        provider: str | None,
        parent: context.Context | None = None,
        start_time: int | None = None,
    ) -> None:
        self._start_time: int | None = start_time or time.time_ns()  # until the first chunk
        self._is_named = bool(model)
        attributes = {"gen_ai.request.model": model, "gen_ai.provider.name": provider, "gen_ai.request.stream": True}
        super().__init__(tracing, "chat", model, parent, self._start_time, attributes)

    def observe(self, events: Sequence[Event]) -> None:
        """Record the time to the first chunk, and the response's id and model."""
        if self._start_time and events and type(events[-1]) is not Warning and type(events[0]) is not Error:
            self.set_attributes({"gen_ai.response.time_to_first_chunk": (time.time_ns() - self._start_time) / 1e9})
            self._start_time = None
        for event in events:
            if type(event) is ResponseMetadata:
                self.set_attributes({"gen_ai.response.id": event.id, "gen_ai.response.model": event.model})
                if event.model and not self._is_named:
                    self._span.update_name(f"chat {event.model}")


def _parent_context() -> context.Context | None:
    """Return the current context if it has a span, or None to put a stream under the span in which it is read."""
    return context.get_current() if trace.get_current_span().get_span_context().is_valid else None


async def _read_in_span(span: _OperationSpan, batches: Batches[Event]) -> Batches[Event]:
    """Yield the batches, with the span current during each read and the close, but never across a `yield`."""
    try:
        while True:
            with span.activate():
                batch = await anext(batches, None)
            if batch is None:
                return
            yield batch
    finally:
        with span.activate():
            await batches.aclose()


async def _trace_stream(
    batches: Batches[Event], start_span: Callable[[], _OperationSpan], response: Callable[[], Response]
) -> Batches[Event]:
    """Yield the batches inside a span. It starts at the first read, so that an unread stream leaves none open."""
    span = start_span()
    traced = _read_in_span(span, batches)
    try:
        async for batch in traced:
            span.observe(batch)
            if batch and isinstance(ending := batch[-1], Finish | Error):
                if len(batch) > 1:
                    yield batch[:-1]  # `response` is what has been yielded
                span.conclude(ending, response)
                span.end()  # a reader may well stop at the ending
                batch = [ending]
            yield batch
        span.is_done = True
    except Exception as exception:
        span.fail(exception)
        raise
    finally:
        await span.close(traced)


def _trace_stream_sync(
    items: Iterable[Event], start_span: Callable[[], _OperationSpan], response: Callable[[], Response]
) -> Iterator[Event]:
    """Yield a synchronous stream's events inside a span that starts at the first read."""
    span = start_span()
    try:
        for event in items:
            span.observe([event])
            if isinstance(event, Finish | Error):
                span.conclude(event, response)
                span.end()
            yield event
        span.is_done = True
    except Exception as exception:
        span.fail(exception)
        raise
    finally:
        span.end()
