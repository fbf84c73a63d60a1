"""One rule combines options: what an endpoint sets wins, and the run's fill in the rest."""

import httpx
import pytest
from msgspec.structs import replace

from partwise import Message, Options, agent, connect
from partwise.codecs import formats
from partwise.codecs._growing import encode_after
from partwise.codecs.formats._write_request import options_writer
from partwise.stream.testing import ScriptedModel, fail
from tests import synthetic

pytestmark = pytest.mark.anyio
WAYS = {
    "fallback": lambda other: {"fallback": [other]},
    "route": lambda other: {"route": lambda number: other},
    "step.endpoint": lambda other: {"before_step": lambda step: setattr(step, "endpoint", other)},
}


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
async def test_another_endpoints_options_go_over_the_runs(way):
    script = ScriptedModel("Calm.", format="anthropic-messages")
    other = connect(script, "claude-haiku-4-5", options=Options(stop=["END"], temperature=0.1))
    first = connect(ScriptedModel(fail(401)), "m", options=Options(max_tokens=9, stop=["FIRST"]))
    await first.run("Wind?", options=Options(max_tokens=50, temperature=0.9), **way(other)).collect()
    (body,) = script.requests
    assert (body["max_tokens"], body["stop_sequences"], body["temperature"]) == (50, ["END"], 0.1)
    assert "cache_control" in str(body)


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.run("Hi", model="other"),
        lambda model: model.call("Hi", model="other", retry=agent.Retry()),
        lambda model: replace(model, model="other").run("Hi"),
        lambda model: connect(ScriptedModel(fail(401)), "m").run("Hi", fallback=[replace(model, model="other")]),
    ],
)
@pytest.mark.parametrize("format", ["openai-chat", "gemini"])
async def test_another_model_is_asked_through_the_same_client(ask, format, server):
    def answer(exchange):
        asked.append(f"{exchange.path} {exchange.body}")
        exchange.reply(synthetic.frames(format, synthetic.Answer(["Hi."])))

    asked, server.default = [], answer
    async with httpx.AsyncClient(trust_env=False) as client:
        model = connect(client, "first", url=f"{server.url}/v1", format=format)
        for stream in (model.call("Hi"), ask(model), model.call("Hi")):
            await stream.collect()
    assert ["other" in one for one in asked] == [False, True, False]


async def test_another_model_is_refused_if_the_address_names_the_first(server):
    async with httpx.AsyncClient(trust_env=False) as client:
        model = connect(client, "first", url=f"{server.url}/models/first:streamGenerateContent", format="gemini")
        with pytest.raises(ValueError, match="address names the model 'first'"):
            await model.call("Hi", model="other").collect()


def test_every_option_is_spelled():
    assert {*options_writer._OPTION_NAMES, "as_posted"} == set(Options.__struct_fields__)


@pytest.mark.parametrize("format", synthetic.FORMATS)
def test_a_long_request_goes_on_under_its_formats_own_key_and_a_bug_is_not_hidden(format, monkeypatch):
    messages = [Message.user("Hi"), Message.assistant("So.")] * 3 + [Message.user("And?")]
    encoded, settled = encode_after(None, messages, format, [], None, None, None, None)
    assert settled.count and formats.encoder_for(format).messages_key in encoded.body
    monkeypatch.setattr(formats.encoder_for(format), "fork", None)
    with pytest.raises(TypeError):
        encode_after(None, messages, format, [], None, None, None, None)
