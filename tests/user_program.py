"""A user's program that touches every public module. It is only type-checked, against the installed wheel."""

from collections.abc import AsyncIterator, Iterable, Iterator
from typing import Any, assert_type

import msgspec

import partwise
from partwise import Options, connect
from partwise.codecs import assembler, content, events, history, limits, loss, mcp, outputs, parts, request, rich
from partwise.codecs.convert import convert, from_ai_sdk, to_ai_sdk
from partwise.codecs.decoder import FORMATS, Decoder
from partwise.codecs.parts import Message
from partwise.codecs.transforms import JsonParser, ThinkTags
from partwise.stream import (
    Stream,
    StreamError,
    agent,
    aio,
    connecting,
    decode,
    decode_as,
    decode_sync,
    django,
    durable,
    fastapi,
    stages,
    testing,
    tracing,
)
from partwise.stream.asgi import StreamResponse


class Booking(msgspec.Struct):
    seats: int


async def louder(stream: AsyncIterator[events.Event]) -> AsyncIterator[events.Event]:
    async for event in stream:
        yield events.TextDelta(event.id, event.delta.upper()) if isinstance(event, events.TextDelta) else event


def texts(stream: Iterator[events.Event]) -> Iterator[str]:
    return (event.delta for event in stream if isinstance(event, events.TextDelta))


class Counting:
    def feed(self, items: Iterable[events.Event]) -> list[int]:
        return [len(list(items))]

    def close(self) -> list[int]:
        return []


async def send(body: dict[str, Any]) -> list[bytes]:
    return []


def wind(harbour: str) -> str:
    return harbour


def codecs(format: str, body: bytes) -> None:
    decoder = Decoder(FORMATS[0], limits=limits.Limits(max_depth=9))
    response = assembler.assemble(ThinkTags().feed(decoder.feed(body)) + decoder.close())
    assert_type(response.tool_calls[0].parse(Booking), Booking)
    assert_type(response.provider_metadata, content.ProviderMetadata)
    image = parts.Image.from_url("u").with_cache_control(parts.CacheControl())
    messages = [Message.user("Hi", image), Message("user", [parts.Text("Hi")]), response.message]
    messages.append(Message.tool(parts.ToolResult("1", "wind", {"speed": 9}, attachments=[image])))
    signed = parts.Thinking("Hm.", provider_echoes=(parts.ProviderEcho("gemini", {}),))
    messages.append(Message.assistant(signed, parts.Document(parts.UrlSource("u"), "name")))
    history.save(messages, "history.json")
    assert_type(history.load("history.json"), list[Message])
    encoded = request.encode(messages, format, tools=[request.ToolDefinition("a")], options=request.Options(top_p=1))
    assert_type(encoded.body, dict[str, Any])
    assert_type(encoded.warnings, list[loss.LossyEncode])
    assert_type(request.for_boto3(encoded.body), dict[str, Any])
    assert_type(convert(response.content, "mcp").items, list[mcp.ContentBlock])
    assert_type(convert([rich.Text("a")], format).items, list[Any])
    assert_type(from_ai_sdk(to_ai_sdk(response.content).items).items, list[content.Content])
    assert_type(outputs.encoder("ai-sdk-ui").feed([events.Finish("stop")]), bytes)
    assert_type(outputs.from_ui_messages(body).items, list[Message])
    assert_type(JsonParser().close(), Any)
    assert_type(next(decode_sync(body) | stages.drop_reasoning() | texts), str)


async def streams(source: object) -> None:
    try:
        async with decode(source, "gemini") | stages.think_tags() | louder | stages.Meter() as stream:
            async for event in stream:
                assert_type(event, events.Event)
    except StreamError as error:
        assert_type(error.response.usage.input_tokens, int | None)
    assert_type(await anext(decode(source) | stages.assemble()), content.Content)
    assert_type(await anext(decode(source) | stages.transform(Counting, yields_events=False)), int)
    assert_type(await anext(decode(source) | stages.redact("a", lambda found: found[0])), events.Event)
    assert_type(await anext(decode_as(source, mcp.Icon)), mcp.Icon)
    await anext(decode_as(source, Booking | mcp.Icon))
    async with decode(source).tee(2) as (first, second):
        assert_type((await aio.merge({"a": first, "b": second})).origin, str)
    assert_type(await anext(decode(source) | stages.items(Booking)), Booking)
    await (aio.source(decode(source)) | aio.pipe(stages.smooth()))


async def agents(body: bytes) -> StreamResponse:
    model = testing.ScriptedModel([testing.think("Hm."), "Hi", testing.call("wind", {})], testing.fail(429), "Calm.")
    asked = request.decode(body, "openai-chat")
    run = agent.run(
        model,
        "ollama",
        asked.messages,
        [wind, agent.tool(wind, name="gale"), *asked.tools],
        options=asked.options,
        stages=[stages.think_tags(), louder],
        retry=agent.Retry(attempts=3),
        fallback=[agent.Endpoint(send, "gemini")],
        approve=lambda call: agent.ASK if call.tool_name == "book" else True,
        output=Booking,
    )
    assert_type(run, Stream[events.Event, Booking | None])
    assert_type(model.requests, list[dict[str, Any]])
    assert_type(await anext(agent.call(send, "ollama", asked.messages) | stages.encode("sse")), bytes)

    async def save(response: assembler.Response) -> None:
        assert_type(response.pending, list[content.ToolCall])

    async with durable.Streams() as kept:
        await kept.start("key", run, on_finish=save)
        return StreamResponse(await kept.attach("key") or run, "ai-sdk-ui", request=asked)


async def first_program(client: object) -> None:
    model = connect(client, "m", options=Options(reasoning="low"), extra={"seed": 1})
    assert_type(model, partwise.agent.Endpoint)
    async with model.run("Will the ferry sail?", [wind], system="Be brief.") as run:
        assert_type(await anext(run.text()), str)
    assert_type(run.response, partwise.Response)
    assert_type(run.response.message.text, str)
    assert_type(model.call([partwise.Message.user("Hi")]), partwise.Stream[partwise.events.Event])


def with_no_loop() -> None:
    model = connecting.connect(partwise.testing.ScriptedModel("Calm."), "m", format="ollama")
    assert_type(next(model.run("Will the ferry sail?", max_steps=2).text().sync()), str)


def route(source: object) -> fastapi.StreamResponse:
    tracing.enable(record_content=False)
    response = fastapi.StreamResponse(decode(source) | tracing.model_call("m"), "ag-ui", keep_alive=15)
    response.set_cookie("seen", "yes")
    return response


def view(source: object) -> django.StreamResponse:
    return django.StreamResponse(decode(source), "ai-sdk-ui", keep_alive=15)


class Low(msgspec.Struct, tag=True):
    metres: float


class High(msgspec.Struct, tag=True):
    metres: float


async def typed_answers(model: agent.Endpoint) -> None:
    run = model.run("Book.", [wind], output=Booking, max_steps=3)
    assert_type(run.response.output, Booking | None)
    assert_type((await (run | stages.think_tags()).text().collect()).output, Booking | None)
    assert_type(run.sync().collect().output, Booking | None)
    assert_type(agent.run(send, "ollama", "Book.", output=list[Booking]).response.output, list[Booking] | None)
    assert_type(model.run("Tide?", output=Low | High).response.output, Low | High | None)
    assert_type(model.run("Hi").response.output, Any)
    assert_type(partwise.decode_as(b"", Low | High), Stream[Low | High])
    as_released: Stream[events.Event] = run
    response: partwise.Response = await as_released.collect()
    reason: events.ErrorReason | None = response.error.reason if response.error else None
    print(reason)


def steer(step: agent.Step) -> None:
    assert_type(step.endpoint, agent.Endpoint)
