"""What a newcomer may write, and the advice that it gets."""

import re

import pydantic
import pytest

from partwise.codecs import content, history, outputs, parts, request, transforms
from partwise.codecs.assembler import Response
from partwise.codecs.convert import convert
from partwise.codecs.parts import Message
from partwise.stream import StreamError, agent, decode, decode_sync, durable, stages, tracing
from partwise.stream.asgi import StreamResponse
from partwise.stream.testing import ScriptedModel, call

HI = Message.user("hi")
MODEL = ScriptedModel()


def run(*arguments, **options):
    return agent.run(MODEL, "ollama", [HI], *arguments, **options)


async def passing(stream):
    async for event in stream:
        yield event


async def yielding_nothing(stream): ...


class Unawaited:
    def __await__(self): ...


MISTAKES = [
    (lambda: Message("user", "hi"), 'write Message.user("hi")'),
    (lambda: Message(role="system", content=["hi"]), "write Message.system(text)"),
    (lambda: Message("user", parts.Text("hi")), "not a parts.Text"),
    (lambda: Message("tool", "9 m/s"), "Message.tool(ToolResult("),
    (lambda: Message("ai", []), "write Message.assistant("),
    (lambda: Message("System", []), "write Message.system("),
    (lambda: Message.user(["a", "b"]), "Message.user(*items)"),
    (lambda: Message.user({"type": "text"}), "parts.Text(text)"),
    (lambda: Message.user(b"\x89PNG"), "from_data"),
    (lambda: Message.tool("9 m/s"), "parts.ToolResult(call.tool_call_id"),
    (lambda: request.encode([Message("assistant", [content.Text("a")])], "gemini"), "content[0] is a content.Text"),
    (lambda: request.encode([HI, {"role": "user"}], "gemini"), "messages[1] is a dict"),
    (lambda: request.encode([Response()], "gemini"), "append response.message"),
    (lambda: request.encode([parts.ToolResult("1", "a", "")], "gemini"), "Message.tool(result)"),
    (lambda: request.encode("hi", "gemini"), 'write [Message.user("hi")]'),
    (lambda: request.encode(HI, "gemini"), "write [message]"),
    (lambda: request.encode("gemini", [HI]), "are the arguments in order?"),
    (lambda: request.encode([HI], "gemini", tools=[run]), "agent.tool(f).definition"),
    (lambda: request.encode([HI], "gemini", options={"top_p": 1}), "options=request.Options("),
    (lambda: request.encode([HI], "openai"), "Did you mean 'openai-chat' or 'openai-responses'?"),
    (lambda: decode([], "antropic"), "Did you mean 'anthropic-messages'?"),
    (lambda: decode([], "OpenAI_Chat"), "Did you mean 'openai-chat'?"),
    (lambda: decode([], "gemeni"), "Did you mean 'gemini'?"),
    (lambda: decode([], limits={"max_depth": 1}), "limits=Limits("),
    (lambda: run(approve=agent.ASK), "write approve=lambda call: agent.ASK"),
    (lambda: StreamResponse(None, "sse"), "`attach`"),
    (lambda: StreamResponse(Unawaited(), "sse"), "await it first"),
    (lambda: outputs.encoder("sse", request={"messages": []}), "request=request.decode("),
    (lambda: tracing.enable(True), "a TracerProvider or nothing"),
    (lambda: outputs.encoder("ollama"), "does not go in this direction"),
    (lambda: convert([], "part"), "Did you mean 'parts'?"),
    (lambda: history.dumps([{"role": "user"}]), "request.decode("),
    (lambda: history.save("history.json", [HI]), "save(messages, path)"),
    (lambda: decode([]) | stages.think_tags, "write stages.think_tags()"),
    (lambda: decode_sync([]) | stages.Meter, "write stages.Meter()"),
    (lambda: decode_sync([]) | passing, "write it with `def`"),
    (lambda: decode([]) | transforms.ThinkTags(), "stages.transform(lambda: ThinkTags("),
    (lambda: decode([]) | passing(None), "`stream | mine`"),
    (lambda: decode([]) | yielding_nothing, "an `async def` that yields"),
    (lambda: StreamResponse([b""], "sse"), "write decode("),
    (lambda: agent.run("ollama", MODEL, [HI]), "async def send(body)"),
    (lambda: agent.run(MODEL, "ollama", (HI,)), "write list(history)"),
    (lambda: agent.run(MODEL, "ollama", Message.user("hi")), "write [message]"),
    (lambda: agent.call(MODEL, "ollama", ["hi"]), "messages[0] is a str"),
    (lambda: run(passing), "tools=[function]"),
    (lambda: run([{"name": "wind"}]), "request.ToolDefinition("),
    (lambda: run(stages=stages.think_tags()), "stages=[stages.think_tags()]"),
    (lambda: run(stages=[stages.drop_reasoning]), "write stages.drop_reasoning()"),
    (lambda: run(retry=3), "retry=agent.Retry(attempts=3)"),
    (lambda: run(fallback=[MODEL]), "fallback=[agent.Endpoint("),
    (lambda: run(approve=True), "approve=a_function"),
    (lambda: run(approvals=["call_1"]), "{call_id: True}"),
    (lambda: run(output={"type": "object"}), "response_schema"),
    (lambda: agent.tool("wind"), "agent.tool(wind"),
]


@pytest.mark.parametrize(("mistake", "advice"), MISTAKES, ids=[advice for _, advice in MISTAKES])
def test_a_wrong_argument_gets_advice_at_once(mistake, advice):
    with pytest.raises((TypeError, ValueError), match=re.escape(advice)):
        mistake()


async def without_return(body): ...


async def without_await(body):
    return MODEL(body)


@pytest.mark.anyio
@pytest.mark.parametrize(
    ("send", "advice"),
    [(lambda body: [b""], "async def send"), (without_return, "return response"), (without_await, "return await")],
)
async def test_a_wrong_send_gets_advice_and_is_not_retried(send, advice):
    with pytest.raises(StreamError, match=advice) as raised:
        await agent.run(send, "ollama", [HI]).collect()
    assert not raised.value.error.retryable


def test_any_iterable_of_messages_and_a_tuple_of_parts_still_do():
    messages = iter([Message("user", (parts.Text("hi"),))])
    assert request.encode(messages, "ollama", tools=iter(())).body == request.encode((HI,), "ollama").body


@pytest.mark.anyio
async def test_an_approval_under_a_wrong_id_names_the_ids_that_wait():
    def refund() -> None: ...

    model, messages = ScriptedModel(call("refund", id="c1"), "Not done."), [HI]
    await agent.run(model, "openai-chat", messages, [refund], approve=lambda _: agent.ASK).collect()
    response = await agent.run(model, "openai-chat", messages, [refund], approvals={"refund": True}).collect()
    assert response.warnings[0].message == "no call waits under ['refund']; the ids that wait are ['c1']"


@pytest.mark.anyio
async def test_an_on_finish_that_could_not_be_called_is_refused_at_the_start():
    async with durable.Streams() as streams:
        with pytest.raises(TypeError, match="one argument"):
            await streams.start("key", run(), on_finish=lambda: None)


def test_a_class_as_a_tool_does_not_inherit_its_description():
    class Query(pydantic.BaseModel):
        text: str

    assert agent.tool(Query).definition.description == ""


def test_a_missing_folder_is_named_by_the_path_that_was_given(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"history\.json'$"):
        history.save([HI], tmp_path / "missing" / "history.json")
