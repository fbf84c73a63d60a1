"""Spans, as the real SDK exports them."""

import json

import anyio
import pytest
from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

from partwise.codecs import events
from partwise.codecs.parts import Message
from partwise.codecs.request import Options
from partwise.stream import ProviderError, TruncatedError, agent, decode, decode_sync, tracing
from partwise.stream.testing import ScriptedModel, call, cut, fail
from tests import synthetic
from tests.support import Source, sample_events

pytestmark = pytest.mark.anyio

FRAMES = synthetic.frames("anthropic-messages")


class Traces(SimpleSpanProcessor):
    def __init__(self):
        super().__init__(InMemorySpanExporter())
        self.begun = 0
        self.provider = TracerProvider(shutdown_on_exit=False)
        self.provider.add_span_processor(self)
        self.span = self.provider.get_tracer("user").start_as_current_span

    def on_start(self, span, parent_context=None):
        self.begun += 1

    @property
    def ended(self):
        spans = self.span_exporter.get_finished_spans()
        assert len(spans) == self.begun
        return spans

    def paths(self):
        """Each span's name after its ancestors', in the order in which they ended."""
        by_id = {span.context.span_id: span for span in self.ended}

        def path(span):
            return f"{path(by_id[span.parent.span_id])} > {span.name}" if span.parent else span.name

        return list(map(path, self.ended))

    def values(self, attribute):
        return [span.attributes.get(attribute) for span in self.ended]


@pytest.fixture
def traces(caplog):
    traces = Traces()
    tracing.enable(traces.provider)
    yield traces
    tracing.disable()
    assert [r.message for r in caplog.get_records("call") if r.name.startswith("opentelemetry")] == []


def run(send, tools=(), **options):
    return agent.run(send, "anthropic-messages", [Message.user("secret question")], tools, model="m", **options)


@pytest.mark.parametrize("eager_results", [False, True])
async def test_spans_nest_and_the_readers_context_stays_its_own(traces, eager_results):
    model = ScriptedModel(call("expert", {}), "Done.")

    async def send(body):
        with traces.span("http"):
            return await model(body)

    def lookup() -> str:
        with traces.span("query"):
            return "found"

    async def expert():
        return run(ScriptedModel(call("lookup", {}), "Yes."), [lookup])

    with traces.span("request") as request:
        async for _ in run(send, [expert], eager_results=eager_results):
            assert trace.get_current_span() is request
    outer, inner = "request > invoke_agent", "request > invoke_agent > execute_tool expert > invoke_agent"
    step = [f"{outer} > chat m > http", f"{outer} > chat m"]
    nested = [" > chat m", " > execute_tool lookup > query", " > execute_tool lookup", " > chat m", ""]
    assert traces.paths() == [
        *step,
        *(inner + rest for rest in nested),
        f"{outer} > execute_tool expert",
        *step,
        outer,
        "request",
    ]
    assert set(traces.values("error.type") + traces.values("partwise.cancelled")) == {None}
    assert set(traces.values("gen_ai.tool.call.id")) == {None, "call_1"}


@pytest.mark.parametrize("way", ["call", "decode", "decode_sync"])
async def test_a_model_call_has_the_conventions_attributes_and_its_events_are_unchanged(traces, way):
    async def send(body):
        return FRAMES

    with traces.span("request"):
        if way == "call":
            stream = agent.call(send, "anthropic-messages", [Message.user("Hi")])
        elif way == "decode":
            stream = decode(FRAMES, "anthropic-messages") | tracing.model_call()
        else:
            stream = decode_sync(FRAMES) | tracing.model_call(provider="anthropic")
    seen = list(stream) if way == "decode_sync" else [event async for event in stream]
    assert seen == sample_events("anthropic-messages")
    assert traces.paths() == ["request", f"request > chat {synthetic.MODEL}"]
    span, usage = traces.ended[1], stream.response.usage
    attributes = {name.removeprefix("gen_ai."): value for name, value in span.attributes.items()}
    assert 0 <= attributes.pop("response.time_to_first_chunk") <= (span.end_time - span.start_time) / 1e9
    expected = {
        "operation.name": "chat",
        "provider.name": "anthropic",
        "response.id": seen[0].id,
        "response.model": synthetic.MODEL,
        "response.finish_reasons": ("tool_call",),
        "usage.input_tokens": usage.input_tokens,
        "usage.output_tokens": usage.output_tokens,
    }
    assert ({name: attributes[name] for name in expected}, span.kind) == (expected, trace.SpanKind.CLIENT)


async def test_a_span_has_todays_names_beside_the_older_one(traces):
    async def send(body):
        return [b'data: {"choices": [], "usage": {"cache_creation_input_tokens": 7}}\n\ndata: [DONE]\n\n']

    await agent.call(send, "openai-chat", [Message.user("Hi")], options=Options(stop=["."])).collect()
    names = "request.stream", "request.stop_sequences", "usage.cache_write.input_tokens"
    found = [traces.ended[0].attributes[f"gen_ai.{name}"] for name in (*names, "usage.cache_creation.input_tokens")]
    assert found == [True, (".",), 7, 7]


async def test_each_try_has_its_own_span(traces):
    model = ScriptedModel(fail(429, "Slow down."), ["It will", cut()])
    spare = agent.Endpoint(ScriptedModel("It will sail."), "gemini", model="g")
    await run(model, retry=agent.Retry(2, delay=0), fallback=[spare]).collect()
    assert [span.name for span in traces.ended] == ["chat m", "chat m", "chat g", "invoke_agent"]
    assert traces.values("error.type") == ["provider", "truncated", None, None]
    assert traces.values("gen_ai.provider.name") == ["anthropic", "anthropic", "gcp.gemini", None]
    assert [span.status.is_ok for span in traces.ended] == [False, False, True, True]


@pytest.mark.parametrize("record_content", [False, True])
@pytest.mark.parametrize("on_tool_error", [None, lambda call, error: "It failed."])
async def test_content_and_the_texts_of_errors_are_recorded_only_if_asked(traces, record_content, on_tool_error):
    def wind(harbour: str) -> str:
        raise LookupError("secret exception")

    def tide() -> str:
        return "secret result"

    tracing.enable(traces.provider, record_content=record_content)
    turn = ["secret answer", call("wind", {"harbour": "secret input"}), call("tide", {})]
    model = ScriptedModel(turn, fail(400, "secret report"))
    with pytest.raises(ProviderError):
        await run(model, [wind, tide], max_concurrency=1, on_tool_error=on_tool_error).collect()
    assert sorted(filter(None, traces.values("error.type"))) == ["LookupError", "provider", "provider"]
    exported = "".join(span.to_json() for span in traces.ended)
    words = ("question", "answer", "input", "result", "exception", "report")
    assert {f"secret {word}" in exported for word in words} == {record_content}
    assert any(span.events for span in traces.ended) == record_content
    if record_content:
        asked = json.loads(traces.ended[0].attributes["gen_ai.input.messages"])
        assert asked == [{"role": "user", "parts": [{"type": "text", "content": "secret question"}]}]


async def test_a_runs_span_has_its_last_answer_and_all_its_usage(traces):
    tracing.enable(traces.provider, record_content=True)
    response = await run(ScriptedModel(call("missing", {}), "Done.")).collect()
    *steps, whole = traces.values("gen_ai.usage.input_tokens")
    assert sum(steps) == whole == response.usage.input_tokens
    answer = [{"role": "assistant", "parts": [{"type": "text", "content": "Done."}], "finish_reason": "stop"}]
    assert list(map(json.loads, traces.values("gen_ai.output.messages")[1:])) == [answer, answer]


@pytest.mark.parametrize("way_out", ["break", "cancel"])
@pytest.mark.parametrize("is_run", [False, True])
async def test_leaving_in_a_model_call_ends_every_span(traces, way_out, is_run):
    source = Source([*FRAMES[:-3], 60.0])

    async def send(body):
        return source

    with anyio.CancelScope() as scope:
        async with run(send) if is_run else decode(source) | tracing.model_call("m") as stream:
            async for event in stream:
                if isinstance(event, events.TextDelta):
                    if way_out == "break":
                        break
                    scope.cancel()
    assert traces.paths() == (["invoke_agent > chat m", "invoke_agent"] if is_run else ["chat m"])
    assert (set(traces.values("partwise.cancelled")), source.closed) == ({True}, True)


async def test_a_cancel_in_a_tool_ends_every_span(traces):
    async def wait() -> None:
        scope.cancel()
        await anyio.sleep_forever()

    with anyio.CancelScope() as scope:
        await run(ScriptedModel(call("wait", {})), [wait]).collect()
    assert traces.values("partwise.cancelled") == [None, True, True]


async def test_a_reader_that_stops_at_the_ending_has_not_cancelled(traces):
    async with run(ScriptedModel("Done.")) as stream:
        async for event in stream:
            if isinstance(event, events.Finish):
                assert traces.values("partwise.cancelled") == [None, None]


async def test_a_fault_of_a_bare_stream_or_a_bug_in_a_run_fails_its_span(traces):
    with pytest.raises(TruncatedError):
        await (decode(FRAMES[:3]) | tracing.model_call()).collect()
    with pytest.raises(ZeroDivisionError):
        await run(ScriptedModel("Done."), route=lambda step: 1 / 0).collect()
    assert traces.values("error.type") == ["truncated", "ZeroDivisionError"]


async def test_a_stream_that_is_never_read_or_is_made_after_disable_has_no_span(traces):
    await run(ScriptedModel("Done.")).aclose()
    await (decode(FRAMES) | tracing.model_call()).aclose()
    tracing.disable()
    await run(ScriptedModel("Done.")).collect()
    assert traces.ended == ()


@pytest.mark.parametrize(
    ("provider", "name"),
    [
        *((name, "aws.bedrock") for name in ("bedrock", "anthropic-bedrock", "aws.bedrock")),
        *((name, "gcp.vertex_ai") for name in ("vertex", "google-vertex", "gcp.vertex_ai")),
        ("gemini", "gcp.gemini"),
        ("google", "gcp.gen_ai"),
        ("Azure", "azure.ai.openai"),
        ("azure.ai.inference", "azure.ai.inference"),
        ("xai", "x_ai"),
        ("mistral", "mistral_ai"),
        ("anthropic-messages", "anthropic"),
        ("my-openai-proxy", "my-openai-proxy"),
        ("Claws", "Claws"),
    ],
)
async def test_a_named_provider_has_the_conventions_name_and_every_call_is_a_stream(traces, provider, name):
    await agent.call(ScriptedModel("Hi"), "anthropic-messages", "Hi", provider=provider).collect()
    await (decode(FRAMES, "anthropic-messages") | tracing.model_call(provider=provider)).collect()
    assert traces.values("gen_ai.provider.name") == [name, name]
    assert traces.values("gen_ai.request.stream") == [True, True]
