import anyio
import pytest

from partwise.codecs import events, request
from partwise.codecs.assembler import Response
from partwise.codecs.parts import Message
from partwise.stream import agent, stages
from partwise.stream.testing import ScriptedModel, call, fail
from tests.stream.agent.runs import on_a_mock_clock, results_in, run, seen_in
from tests.stream.agent.test_run import playing, tide, turn
from tests.synthetic import INPUT_TOKENS

ANTHROPIC = "anthropic-messages"


async def nap(seconds: int) -> int:
    await anyio.sleep(seconds)
    return seconds


def naps(*lengths):
    return ScriptedModel([call("nap", {"seconds": seconds}) for seconds in lengths], "Done.")


async def results_by_time(stream):
    return [(anyio.current_time(), e.output.value) async for e in stream if isinstance(e, events.ToolResult)]


@on_a_mock_clock
async def test_progress_comes_out_at_once_and_only_the_last_value_reaches_the_model():
    async def search():
        yield "half"
        await anyio.sleep(5)
        yield "all"
        yield events.Data("hits", 2)

    history, seen = [Message.user("Go")], []
    async for event in run(ScriptedModel(call("search"), "Done."), search, history=history):
        if isinstance(event, events.ToolResult):
            seen.append((anyio.current_time(), event.output.value, event.preliminary))
        elif isinstance(event, events.Data):
            seen.append(event.value)
    assert (seen, results_in(history)) == ([(0, "half", True), (5, "all", True), 2, (5, "all", False)], ["all"])


@pytest.mark.anyio
async def test_any_callable_may_give_a_generator():
    def plain():
        yield 1
        return 2

    async def counting(to):
        yield 1
        yield to

    history, wrapped = [Message.user("Go")], agent.Tool(request.ToolDefinition("wrapped"), lambda _: counting(3))
    await run(ScriptedModel(call("plain"), call("wrapped"), "Done."), plain, wrapped, history=history).collect()
    assert results_in(history) == [2, 3]


@pytest.mark.parametrize(("eager", "expected"), [(False, [(3, 3), (3, 1)]), (True, [(1, 1), (3, 3)])])
@on_a_mock_clock
async def test_an_eager_result_comes_when_it_is_done_and_the_history_keeps_call_order(eager, expected):
    history = [Message.user("Go")]
    stream = run(naps(3, 1), nap, history=history, eager_results=eager)
    assert await results_by_time(stream) == expected
    assert (results_in(history), stream.response.messages) == ([3, 1], history[1:])


@on_a_mock_clock
async def test_an_eager_denial_does_not_wait_for_the_other_calls():
    stream = run(naps(3, 1), nap, eager_results=True, approve=lambda call: "3" in call.input)
    assert [anyio.current_time() async for event in stream if isinstance(event, events.ToolResult)] == [0, 3]


@on_a_mock_clock
async def test_a_turn_runs_no_more_calls_at_once_than_its_cap_and_waiting_is_not_timed():
    stream = run(naps(*[2] * 5), agent.tool(nap, timeout=3), max_concurrency=2, eager_results=True)
    assert await results_by_time(stream) == [(2, 2), (2, 2), (4, 2), (4, 2), (6, 2)]


@on_a_mock_clock
async def test_under_a_cap_calls_start_in_call_order():
    stream = run(naps(*range(1, 9)), nap, max_concurrency=1, eager_results=True)
    assert [value for _, value in await results_by_time(stream)] == list(range(1, 9))


@on_a_mock_clock
async def test_a_tool_that_passes_its_timeout_is_stopped_and_the_model_is_told():
    (when, late), (_, quick) = await results_by_time(run(naps(99, 1), agent.tool(nap, timeout=2)))
    assert (when, "more than 2 s" in late, quick) == (2, True, 1)


@pytest.mark.anyio
@pytest.mark.parametrize(
    ("handler", "told"), [(lambda call, error: "Later.", "Later."), (lambda *_: 1 / 0, "leaky failed.")]
)
async def test_on_tool_error_chooses_what_the_model_is_told(handler, told):
    def leaky():
        raise OSError("password=hunter2")

    history = [Message.user("Go")]
    await run(ScriptedModel(call("leaky"), "Done."), leaky, history=history, on_tool_error=handler).collect()
    assert results_in(history) == [told]


def inner_run():
    return run(playing(turn(0, ("tide", {"at": "Vik"})), turn(1)), tide, format=ANTHROPIC)


async def returns_a_run():
    return inner_run()


async def returns_a_response():
    return await inner_run().collect()


async def yields_a_run():
    yield "asking"
    yield inner_run()


@pytest.mark.anyio
@pytest.mark.parametrize(
    "tool",
    [
        *(
            agent.tool(function, name="ask")
            for function in (inner_run, returns_a_run, returns_a_response, yields_a_run)
        ),
        agent.Tool(request.ToolDefinition("ask"), lambda _: inner_run()),
    ],
)
async def test_a_run_as_a_tool_gives_its_last_words_and_adds_its_usage(tool):
    history = [Message.user("Go")]
    response = await run(playing(turn(5, ("ask", {})), turn(6)), tool, history=history, format=ANTHROPIC).collect()
    assert (results_in(history), response.usage.input_tokens) == (["Step 1."], 4 * INPUT_TOKENS)


@pytest.mark.anyio
async def test_a_nested_run_that_fails_is_an_error_result_and_its_usage_counts():
    def ask():
        return run(playing(turn(0, ("tide", {"at": "Vik"})), []), tide, format=ANTHROPIC)

    response = await run(playing(turn(5, ("ask", {})), turn(6)), ask, format=ANTHROPIC).collect()
    assert (response.messages[1].content[0].is_error, response.usage.input_tokens) == (True, 3 * INPUT_TOKENS)


@pytest.mark.anyio
async def test_what_the_stages_of_a_step_do_reaches_the_tools_and_the_history():
    def forecast(at: str, days: int) -> str:
        return repr((at, days))

    name, history = "sea." * 20 + "forecast", [Message.user("Go")]
    tool = agent.tool(forecast, name=name)
    [wire_name] = request.encode(history, "openai-chat", tools=[tool.definition]).tool_names
    written = f"<function={wire_name}><parameter=at>8006</parameter><parameter=days>2</parameter></function>"
    model = ScriptedModel([f"<think>{written}</think>{written}", fail()], f"<think>Hm.</think>{written}", "At 16:45.")
    each_step = [stages.think_tags(), stages.tool_tags(), stages.redact(r"\d\d:\d\d"), stages.coalesce(interval=1)]
    stream = run(model, tool, history=history, stages=each_step, retry=agent.Retry(delay=0))
    await seen_in(stream)
    assert ([type(part).__name__ for part in history[1].content], history[1].content[1].name) == (
        ["Thinking", "ToolUse"],
        name,
    )
    assert (results_in(history), history[-1].content[0].text) == (["('8006', 2)"], "At [redacted].")
    assert [step.finish_reason for step in stream.response.steps] == ["tool-calls", "stop"]


@pytest.mark.anyio
async def test_a_tools_run_that_stopped_on_an_error_gives_no_answer():
    async def expert():
        return Response(finish_reason="error")

    history = [Message.user("Go")]
    await run(ScriptedModel(call("expert"), "Done."), expert, history=history).collect()
    assert results_in(history) == ["The agent stopped before it had an answer."]


@pytest.mark.anyio
async def test_the_model_is_told_the_exception_inside_nested_groups():
    async def nested():
        raise ExceptionGroup("outer", [ExceptionGroup("inner", [ValueError("no quay")])])

    history = [Message.user("Go")]
    await run(ScriptedModel(call("nested"), "Done."), nested, history=history).collect()
    assert results_in(history) == ["nested failed with ValueError: no quay"]
