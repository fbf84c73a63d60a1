import pytest

from partwise.codecs.parts import Message
from partwise.codecs.request import Options
from partwise.stream import agent
from partwise.stream.testing import ScriptedModel, call
from tests.stream.agent.test_run import tide

pytestmark = pytest.mark.anyio


@pytest.mark.parametrize("way", ["run", "call"])
async def test_an_endpoint_takes_a_string_and_options_that_override_its_own(way):
    model = ScriptedModel("So.")
    endpoint = agent.Endpoint(model, "openai-chat", "ollama", options=Options(max_tokens=5, temperature=1))
    response = await getattr(endpoint, way)("Hi", system="Be brief.", options=Options(temperature=0)).collect()
    said = [{"role": "system", "content": "Be brief."}, {"role": "user", "content": "Hi"}]
    assert (response.text, model.requests) == ("So.", [{"messages": said, "max_tokens": 5, "temperature": 0}])


async def test_the_system_text_leads_every_request_and_stays_out_of_the_history():
    model, history = ScriptedModel(call("tide", {"at": "Vik"}), "So."), [Message.user("Hi")]
    await agent.Endpoint(model, "openai-chat").run(history, [tide], system="Be brief.").collect()
    assert [body["messages"][0]["content"] for body in model.requests] == ["Be brief."] * 2
    assert [message.role for message in history] == ["user", "assistant", "tool", "assistant"]
