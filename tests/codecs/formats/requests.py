"""Synthetic pieces of a history, and an `encode` that both judges must accept, for the tests of each format."""

from partwise.codecs import request
from partwise.codecs.parts import CacheControl, Document, Image, Message, ProviderEcho, ToolResult, ToolUse
from tests import awkward, refusals
from tests.vendors import judge

ASK, NEXT = Message.user("When is low tide?"), Message.user("And tomorrow?")
TIDE = request.ToolDefinition("tide", "Looks it up.")
# So that a call needs no stand-in signature.
SIGNED = (
    ProviderEcho("gemini", {"thought_signature": "c2ln"}),
    ProviderEcho("gemini-interactions", {"signature": "c2ln"}),
)
CALL = Message.assistant(ToolUse("c1", "tide", {}, provider_echoes=SIGNED))
CHART = Image.from_data(awkward.PNG, "image/png")
TABLE = Document.from_data(awkward.PDF, "application/pdf")
MINUTES, HOUR = CacheControl(), CacheControl("one_hour")


def result(content="low", **fields):
    return Message.tool(ToolResult("c1", "tide", content, **fields))


def echo(provider, **payload):
    return {"provider_echoes": [ProviderEcho(provider, payload)]}


def accepted(format, *messages, tools=(TIDE,), provider=None, model=None, **more):
    """The body, and the path of each warning."""
    encoded = request.encode(messages, format, tools=tools, provider=provider, model=model, **more)
    assert not refusals.broken(format, encoded.body, provider, model)
    judge(format, encoded.body, provider)
    return encoded.body, [warning.field for warning in encoded.warnings]
