"""Seeded bodies: random schemas, and real histories in which random lists, texts and objects have swollen."""

import json

from partwise.codecs import outputs, parts, request
from partwise.codecs._shortening.count import ContextCount
from partwise.codecs._shortening.plan import with_record
from partwise.codecs._shortening.record import ShorteningRecord
from partwise.codecs._trust import envelope
from partwise.codecs.assembler import assemble
from partwise.codecs.decoder import Decoder
from tests import rich_streams
from tests.costly.shapes import AG_UI, CHAT, HI, UI, keys, spelled, with_schema

_FILLERS = ("a", " ", ".", "%41", "\n", "é", "1", "/", ".step1")


def generated(rng, posted_formats):
    """A posted format, and its body for a count."""
    seed = rng.random()
    if rng.random() < 0.4:
        return CHAT, lambda n: with_schema(_schema(type(rng)(seed), n), seed < 0.25)
    format = rng.choice(posted_formats)
    sample = json.dumps(_sample(format, rng.choice(sorted(rich_streams.PAYLOADS))))
    return format, lambda n: _swollen(json.loads(sample), type(rng)(seed), n)


def _schema(rng, n):
    def reference():
        paths = [f"#/{spelled('$defs', rng.randrange(32))}/{rng.randrange(4)}", "#", "#/anyOf/0", "#/properties/0"]
        return {"$ref": rng.choices(paths, (9, 1, 1, 1))[0]}

    def leaf():
        typed = {"type": rng.choice(["object", "array", "string", "OBJECT", ["null", "object"]])}
        return rng.choice([reference(), reference(), typed, {}, {"const": 1}, typed | reference()])

    def grown(depth):
        if not depth:
            wide = [{"properties": keys(n, leaf())}, {"anyOf": [leaf()] * n}, {"enum": [*keys(n)]}, keys(n)]
            return rng.choice([*wide, {"required": [*keys(n)]}, {"description": "a" * 9 * n}, leaf()])
        inner = [grown(depth - 1), *(leaf() for _ in range(rng.randrange(4)))]
        key = rng.choice(["properties", "properties", "anyOf", "oneOf", "allOf", "items"])
        return leaf() | {key: {str(at): one for at, one in enumerate(inner)} if key == "properties" else inner}

    return grown(rng.choice([1, 3, 40])) | {"$defs": {str(at): grown(rng.choice([0, 1, 3, 20])) for at in range(4)}}


def _sample(format, provider):
    """A turn of this provider's with its echoes, as a client of this format posts it."""
    decoder = Decoder(provider)
    turn = assemble([*decoder.feed(rich_streams.body(provider)), *decoder.close()]).message
    calls = [part for part in turn.content if isinstance(part, parts.ToolUse) and not part.provider_executed]
    chart = parts.Image.from_url("https://example.com/chart.png")
    results = [parts.ToolResult(call.id, call.name, "low", attachments=[parts.Text("a"), chart]) for call in calls]
    history = [parts.Message.system("Be brief."), parts.Message.user("Hi", chart), turn, parts.Message.tool(*results)]
    noted = ShorteningRecord(
        1, keep=1, cut=[(call.id, 2) for call in calls], unanswered=1, files=["0"], provider=provider
    )
    history += with_record([parts.Message.user("And?")], noted)
    history.append(parts.Message.assistant("So.").with_provider_echo(ContextCount(1, 10**6, 10).as_echo()))
    if format == UI:
        return {"messages": outputs.to_ui_messages(history).items}
    if format == AG_UI:
        made = [{"id": call.id, "function": {"name": call.name, "arguments": "{}"}} for call in calls]
        said = {"role": "assistant", "content": "a", "toolCalls": made, "encryptedValue": envelope.seal_turn(turn)}
        answers = [{"role": "tool", "toolCallId": call.id, "content": "low"} for call in calls]
        return {"messages": [HI, {"role": "reasoning", "content": "a"}, said, *answers], "tools": [{"name": "tide"}]}
    return request.encode(history, format, tools=[request.ToolDefinition("tide")]).body


def _places(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from _places(value[key])


def _swollen(body, rng, n):
    """Items are repeated last, so that what has swollen stands once, before them."""
    places = list(_places(body))
    items, at = rng.choice([(holder, key) for holder, key in places if isinstance(holder, list)])
    repeated = json.dumps(items[at : at + rng.randint(1, 3)])
    for holder, key in rng.sample([place for place in places if place[1] not in ("type", "role")], rng.randrange(3)):
        if isinstance(holder[key], str):
            holder[key] += rng.choice(_FILLERS) * 20 * n
        elif isinstance(holder[key], dict):
            holder[key] |= keys(3 * n, rng.choice([0, "a", {"a": "a"}]))
    items[at + 1 : at + 1] = json.loads(repeated) * n
    return body
