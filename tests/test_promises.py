"""What must keep working: the public names, and JSON that has been saved.

The files in pinned/ only grow. `python -m tests.test_promises` prints today's names, to add new ones from.
"""

import importlib
import inspect
import json
import pkgutil
import sys

import msgspec
import pytest

import partwise.codecs
import partwise.stream
from partwise.codecs import content, events, history, parts, request
from partwise.codecs._shortening.count import last_count
from partwise.codecs.assembler import assemble
from partwise.stream import agent
from partwise.stream.testing import ScriptedModel
from tests.support import ROOT
from tests.synthetic import FORMATS

PINNED = ROOT / "tests" / "pinned"


def public_objects():
    """Every name in a module's `__all__`, and each public member of the classes among them."""
    packages = (partwise.codecs, partwise.stream)
    found = (info.name for p in packages for info in pkgutil.iter_modules(p.__path__, f"{p.__name__}."))
    for module in map(
        importlib.import_module, sorted(["partwise", "partwise.stream", *(n for n in found if "._" not in n)])
    ):
        for name in getattr(module, "__all__", ()):
            value = getattr(module, name)
            yield f"{module.__name__}.{name}", value
            for owner in value.__mro__ if inspect.isclass(value) and module is not partwise else ():
                for member, inner in vars(owner).items() if owner.__module__.startswith("partwise") else ():
                    if not member.startswith("_") and not inspect.ismemberdescriptor(inner):
                        yield f"{module.__name__}.{name}.{member}", getattr(value, member)


def described(name, value):
    has_no_arguments_of_ours = ("Stream", "SyncStream", "Stage", "Output", "Transformer", "ToolError")
    has_no_arguments_of_ours += ("Attached", "KeyInUseError", "StoreError")
    if name.rpartition(".")[2] in has_no_arguments_of_ours or not (inspect.isroutine(value) or inspect.isclass(value)):
        return name
    parameters = inspect.signature(value).parameters.values()
    bare = [p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...) for p in parameters]
    return name + str(inspect.Signature([p for p in bare if p.name != "self"])).replace("=Ellipsis", "=")


def public_names():
    return sorted({described(name, value) for name, value in public_objects()})


def test_the_public_names_and_their_arguments_are_the_pinned_ones():
    assert public_names() == (PINNED / "public_names.txt").read_text().splitlines()


def test_every_public_class_and_function_has_a_docstring():
    documentable = [
        (name, value)
        for name, value in public_objects()
        if inspect.isroutine(value) or inspect.isclass(value) or isinstance(value, property)
    ]
    assert documentable and [name for name, value in documentable if not value.__doc__] == []


def test_the_api_reference_has_every_public_module():
    reference = (ROOT / "docs" / "api.rst").read_text()
    listed = {line.split()[-1] for line in reference.splitlines() if "module::" in line}
    assert listed == {name.rpartition(".")[0] for name, _ in public_objects()} & set(sys.modules)


def test_a_saved_history_opens_whole_and_saves_the_same():
    saved = (PINNED / "history.json").read_bytes()
    assert json.loads(history.dumps(history.loads(saved))) == json.loads(saved)


def uncompacted(value):
    if isinstance(value, dict):
        return {key: uncompacted(inner) for key, inner in value.items()}
    if not isinstance(value, list):
        return value
    named = [(one, one.get("kind") or one.get("type") if isinstance(one, dict) else "") for one in value]
    return [uncompacted(one) for one, name in named if not str(name).endswith("compaction")]


@pytest.mark.parametrize("format", FORMATS)
def test_the_echoes_of_a_saved_history_still_make_the_same_request(format):
    """A compaction would stand for all that is before it, so the history goes without its compactions."""
    requests = json.loads((PINNED / "requests.json").read_bytes())
    messages = history.loads(json.dumps(uncompacted(json.loads((PINNED / "history.json").read_bytes()))))
    assert request.encode(messages, format).body == uncompacted(requests[format])


@pytest.mark.parametrize("number", [int, float])  # some stores have only floats
def test_a_shortened_history_opens_whole_and_still_makes_the_same_request(number):
    saved = json.loads((PINNED / "shortened.json").read_bytes(), parse_int=number)
    messages = history.loads(json.dumps(saved["history"]))
    assert (json.loads(history.dumps(messages)), last_count(messages).tokens) == (saved["history"], 900)
    assert request.encode(messages, "anthropic-messages", strict=True).body == saved["request"]


def test_records_of_files_and_of_one_message_and_a_note_of_the_tools_open_and_still_act():
    saved = json.loads((PINNED / "refused_and_steered.json").read_bytes())
    messages = history.loads(json.dumps(saved["history"]))
    assert json.loads(history.dumps(messages)) == saved["history"]
    assert request.encode(messages[:-1], "openai-chat", model="m", strict=True).body == saved["request"]

    def before_step(step):
        step.tools = [agent.tool(lambda: f"offered at step {step.number}", name="book")] if step.number == 1 else []

    run = agent.run(ScriptedModel("So."), "openai-chat", messages, approvals={"c": True}, before_step=before_step)
    assert run.sync().collect().content[0].output.value == "offered at step 1"


def test_a_saved_interaction_still_makes_the_same_request():
    encoded = request.encode(history.load(PINNED / "interactions_history.json"), "gemini-interactions", strict=True)
    assert encoded.body == json.loads((PINNED / "interactions_request.json").read_bytes())


@pytest.mark.parametrize("name", ["answer.json", "paused_run.json"])
def test_saved_events_and_content_open_whole_and_save_the_same(name):
    saved = json.loads((PINNED / name).read_bytes())
    stream = msgspec.convert(saved["events"], list[events.Event])
    blocks = msgspec.convert(saved["content"], list[content.Content])
    assert json.loads(msgspec.json.encode({"events": stream, "content": blocks})) == saved
    assert assemble(stream).content == blocks


def test_a_saved_error_opens_with_or_without_a_reason_and_saves_the_same():
    saved = json.loads((PINNED / "errors.json").read_bytes())
    errors = msgspec.convert(saved, list[events.Error])
    assert [error.reason for error in errors] == [None, "context-overflow"]
    assert json.loads(msgspec.json.encode(errors)) == saved


@pytest.mark.parametrize(("spelling", "role"), [("developer", "system"), ("model", "assistant")])
def test_a_vendors_own_spelling_of_a_role_is_taken_and_opens(spelling, role):
    meant = parts.Message(role, [parts.Text("Hi")])
    assert parts.Message(spelling, [parts.Text("Hi")]) == meant
    assert history.loads(history.dumps([meant]).replace(role.encode(), spelling.encode())) == [meant]


def test_the_pinned_files_hold_every_type():
    text = "".join(path.read_text(encoding="utf-8") for path in PINNED.glob("*.json"))
    for union in (parts.ContentPart, content.Content, events.Event):
        assert [kind for kind in union.__args__ if f'"type":"{kind.__struct_config__.tag}"' not in text] == []


if __name__ == "__main__":
    print(*public_names(), sep="\n")
