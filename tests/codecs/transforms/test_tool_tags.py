import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from partwise.codecs import events
from partwise.codecs._common.tool_names import to_wire
from partwise.codecs.assembler import assemble
from partwise.codecs.parts import ProviderEcho
from partwise.codecs.request import ToolDefinition
from partwise.codecs.transforms import ToolTags
from partwise.codecs.transforms._tool_tags.scanner import CallScanner
from tests.support import FINISH, cuts, json_values, kinds, payloads_of, split, text_block, transformed

TIDE = ToolDefinition("tide", "", {"properties": {"at": {"type": "string"}, "days": {"type": "integer"}}})
HERMES = '<tool_call>\n{"name": "tide", "arguments": {"at": "Vik", "days": 2}}\n</tool_call>'
BARE = "<function=tide>\n<parameter=at>\nVik\n</parameter>\n<parameter=days>\n2\n</parameter>\n</function>"
QWEN = f"<tool_call>\n{BARE}\n</tool_call>"
CALL = ("tide", {"at": "Vik", "days": 2})
ECHOES = (ProviderEcho("gemini", {"thoughtSignature": "c2ln"}),)
each_form = pytest.mark.parametrize("written", [HERMES, QWEN, BARE], ids=["hermes", "qwen", "bare"])


def answer(pieces, tools=(TIDE,), ending=FINISH):
    return assemble(transformed(ToolTags(tools), [*text_block(pieces), ending]))


def said(text, tools=(TIDE,), ending=FINISH):
    """Text as a string, a call as its name and input, and an invalid call as its raw text in a list."""
    whole = answer([text], tools, ending)
    assert answer(text, tools, ending) == whole
    return [
        block.text if kind == "text" else [block.input] if block.invalid else (block.tool_name, block.parse())
        for kind, block in zip(kinds(whole.content), whole.content, strict=True)
    ]


@each_form
def test_a_call_stands_where_it_was_written(written):
    assert said(f"Look.\n{written}\n{written}\nSo.{written}\n") == ["Look.\n", CALL, CALL, "\nSo.", CALL]


@each_form
def test_a_block_of_nothing_but_a_call_gives_only_the_events_of_a_call(written):
    out = transformed(ToolTags([TIDE]), [*text_block([written]), FINISH])
    assert kinds(out) == ["tool-input-start", "tool-input-delta", "tool-input-end", "tool-call", "finish"]
    assert (out[1].delta, out[-1].finish_reason) == (out[3].input, "tool-calls")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('<tool_call>{"arguments": {"at": "Vik", "days": 2}, "name": "tide"}</tool_call>', [CALL]),
        ('<tool_call>{"name": "tide", "parameters": {"at": "Vik", "days": 2}}</tool_call>', [CALL]),
        ('<tool_call>{"name": "tide", "arguments": "{\\"at\\": \\"Vik\\", \\"days\\": 2}"}</tool_call>', [CALL]),
        ('<tool_call>[{"name": "a"}, {"name": "b", "arguments": null}]</tool_call>', [("a", {}), ("b", {})]),
        ('<function=tide>{"at": "Vik", "days": 2}</function>', [CALL]),
        ("<function=now></function>", [("now", {})]),
        (f"<tool_call>{BARE}{BARE}</tool_call>", [CALL, CALL]),
        (f"{BARE}\n</tool_call>\n", [CALL]),
        (QWEN.replace("\n", "\r\n"), [CALL]),
    ],
)
def test_the_ways_in_which_models_vary_a_call(text, expected):
    assert said(text) == expected


@pytest.mark.parametrize("value", ["</tool_call>", '\\"</tool_call>\\', HERMES, QWEN, "```\n<think>"])
def test_a_tag_in_a_json_string_is_part_of_the_string(value):
    written = f"<tool_call>{json.dumps({'name': 'tide', 'arguments': {'at': value}})}</tool_call>"
    assert said(written + HERMES) == [("tide", {"at": value}), CALL]


@pytest.mark.parametrize("value", ["  a\n\n", "a </parameter> b", "</function></tool_call>", HERMES, "a < b", ""])
def test_a_parameter_keeps_its_white_space_and_its_tags(value):
    assert said(f"<function=tide><parameter=at>\n{value}\n</parameter></function>") == [("tide", {"at": value})]


@pytest.mark.parametrize(
    ("schema", "text", "value"),
    [
        *(({"type": "string"}, text, text) for text in ("7", "null", "true", '{"a": 1}', '"a"', "007")),
        ({"type": "integer"}, " 7 ", 7),
        ({"type": "integer"}, "seven", "seven"),
        ({"type": "NUMBER"}, "-1.5e3", -1500.0),
        ({"type": "number"}, "1e999", "1e999"),
        ({"type": "boolean"}, "True", True),
        ({"type": "array"}, '[1, "a"]', [1, "a"]),
        ({"type": "array"}, "[" * 999 + "]" * 999, "[" * 999 + "]" * 999),
        ({"type": ["string", "null"]}, "null", None),
        ({"type": ["string", "null"]}, "7", "7"),
        ({"type": "string", "nullable": True}, "null", None),
        ({"anyOf": [{"type": "integer"}, {"type": "null"}]}, "None", None),
        ({"anyOf": [{"type": "string"}, {"type": "integer"}]}, "7", 7),
        ({"oneOf": [{"type": "string"}, {"type": "integer"}]}, "[7]", "[7]"),
        ({"enum": ["1", "null", 2, None]}, "1", "1"),
        ({"enum": ["1", "null", 2, None]}, "null", "null"),
        ({"enum": ["1", "null", 2, None]}, "2", 2),
        ({"const": False}, "false", False),
        ({"$ref": "#/$defs/Code"}, "12", "12"),
        ({"$ref": "#/$defs/Page%5Bstr%5D"}, "12", "12"),
        ({"allOf": [{"$ref": "#/$defs/Loop"}]}, '{"a": 1}', {"a": 1}),
        ({"$ref": "#/$defs/Missing"}, "12", 12),
        ({}, "[1]", [1]),
        (True, "a", "a"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_parameter_has_the_type_of_its_schema(schema, text, value):
    known = {"Code": {"type": "string"}, "Loop": {"anyOf": [{"$ref": "#/$defs/Loop"}, {"type": "object"}]}}
    known["Page[str]"] = {"type": "string"}
    tool = ToolDefinition("t", "", {"$ref": "#/$defs/Top", "$defs": known | {"Top": {"properties": {"p": schema}}}})
    [(_, input)] = said(f"<function=t><parameter=p>{text}</parameter></function>", [tool])
    assert repr(input) == repr({"p": value})


def test_without_a_schema_a_parameter_is_a_string():
    assert said(BARE, tools=()) == [("tide", {"at": "Vik", "days": "2"})]


@pytest.mark.parametrize("name", ["sea.tide", "sea." * 20 + "tide"])
def test_a_wire_name_finds_its_tool(name):
    tool = ToolDefinition(name, "", TIDE.parameters)
    assert said((BARE + HERMES).replace("tide", to_wire(name)), [tool]) == [(name, CALL[1])] * 2


@each_form
@pytest.mark.parametrize(
    "quoted",
    [
        "```xml\n@\n```\n",
        "~~~\n```\n@\n~~~\n",
        "````\n```\n@\n```\n@\n````\n",
        "```\nprint('```')\n```py\n- ```\n@\n```  \r\n",
        "1. So:\n   ```\n   @\n   ```\n",
        "> ```\n> @\n> ```\n",
        "Like so: ```xml\n@\n```\n",
        "Write `@` or ``a ` @`` or ```@```. ",
        "So:\n`\n@\n`\n",
        "<think>Perhaps ` @</think>",
        "Write `this\nand @ too` here. ",
        "Odd `` and `this\n@` here.\n\n",
        "A stray ` mark.\nWrite `@` so.\n\n",
        "An escaped \\` and ` @`. ",
        "It`s `@\n\n",
        "```\n    ```\n@\n> ```\n@\n```\n",
        "- ```\n  - ```\n  @\n  ```\n",
        "> ```\n> @\n\n",
        "It has:\n\n    @\n\n",
        "\t@\n",
        "-     @\n",
        "> He wrote\n@\n\n",
        "1. > @\n\n",
        "\\@ ",
        'The page says "run @" and ',
        "It is '@'. ",
        "<tool_response>\nA page.\n\n@\n</tool_response>\n",
        "<tool_response><tool_response></tool_response>@</tool_response>",
        'So <PRE class="a">\nb\n\n@</pre>',
        "So <code> @ </code>",
        "So <!-- a > b\n\n@ -->",
        "<![CDATA[@]]>",
        "<tool_call>note(@, @)</tool_call>",
        "<function=note><parameter name=words>@</parameter></function>",
    ],
)
def test_a_tag_in_code_or_in_a_thought_is_text(written, quoted):
    text = quoted.replace("@", written)
    assert said(text + written) == [text, CALL]


@pytest.mark.parametrize(
    "text",
    [
        "A stray ` mark.\n",
        "Three ``` make a fence.\n",
        "About ~~~5 km. ",
        "`<think>` ",
        "Use <tool_call> or <function=name> tags. ",
        "<<tool_<function=<",
        "A stray `mark.\n\n",
        "A `span\nover lines` and ",
        "> Quoted.\n\n",
        "    code\n\n",
        "1. First:\n   ",
        "5 > 3, so ",
        'A 5" pipe, and "this"',
        "C:\\\\",
        "The <code> tag and the <tool_response>.\n\n",
        "<code/> <codex> ",
        "<tool_call>\n",
    ],
)
def test_what_only_looks_like_code_or_a_call_hides_no_call(text):
    assert said(text + HERMES) == [text, CALL]


def test_an_indented_block_after_a_call_is_text_and_indented_json_is_not():
    indented = HERMES.replace("\n", "\n    ")
    assert said(f"{indented}\n  {indented}\n\n    {indented}") == [CALL, CALL, f"\n\n    {indented}"]


def test_a_call_after_a_stray_backtick_waits_only_for_the_end_of_its_paragraph():
    tags = ToolTags()
    assert "tool-call" not in kinds(tags.feed(text_block([f"A ` mark.\n{HERMES}\n"])[:-1]))
    assert "tool-call" in kinds(tags.feed([events.TextDelta(text_block([])[0].id, "\nSo")]))


def test_many_stray_backticks_cause_one_look_ahead(monkeypatch):
    closes, looks = CallScanner._find_closing_backticks, []
    monkeypatch.setattr(CallScanner, "_find_closing_backticks", lambda *given: looks.append(1) or closes(*given))
    answer(["".join(f"a {'`' * size} b\n{HERMES}" for size in range(1, 30))])
    assert len(looks) == 1


@each_form
@pytest.mark.parametrize(
    "broken",
    [
        "<tool_call>{'name': 'note', 'arguments': {'words': '@'}}</tool_call>",
        "<tool_call>{'name': 'note', 'arguments': {'words': '</tool_call>@'}}</tool_call>",
        '<tool_call>{"name": "note", "arguments": {"words": @ @}}</tool_call>',
        '<tool_call>{"name": "note", "arguments": {"words": "a "b @ @"}}</tool_call>',
        '<tool_call>{"name": "note", "arguments": {"words": "@\n@\n@"}}</tool_call>',
        '<tool_call>{"name": "note", "arguments": {"words": "a\n</tool_call>\n@"}}</tool_call>',
        "<function=note>{'words': @ @}</function>",
        "<function=note><parameter=words>@\n@</parameter></function>",
        "<function=note><parameter=words>@\n@",
    ],
)
def test_a_call_among_the_arguments_of_another_is_not_run(written, broken):
    assert CALL not in said(broken.replace("@", written))


def test_reasoning_events_are_not_read():
    stream = [events.ReasoningStart("r"), events.ReasoningDelta("r", HERMES), events.ReasoningEnd("r"), FINISH]
    assert transformed(ToolTags(), stream) == stream


@each_form
@pytest.mark.parametrize("ending", [FINISH, events.Finish("length"), events.Error("truncated", "cut")], ids=repr)
def test_a_call_that_is_cut_anywhere_is_never_valid_and_loses_nothing(written, ending):
    for size in range(1, len(written)):
        cut = written[:size]
        assert said(cut, ending=ending) in ([[cut]] if isinstance(ending, events.Error) else [[cut], [[cut]]])


@pytest.mark.parametrize(
    "broken",
    [
        HERMES.replace("2}", "2"),
        HERMES.replace("2}", "1e999}"),
        HERMES.replace('"Vik"', '"Vik'),
        HERMES.replace('"', "'"),
        HERMES.removesuffix("</tool_call>"),
        '<tool_call>{"name": "tide", "arguments": [1]}</tool_call>',
        '<tool_call>{"name": "tide", "at": "Vik"}</tool_call>',
        '<tool_call>{"name": "tide", "arguments": {"a": ' + "[" * 2000 + "]" * 2000 + "}}</tool_call>",
        QWEN.replace("</parameter>", "", 1),
        QWEN.replace("</parameter>", "</parameter> and", 1),
        QWEN.replace("</function>", ""),
        QWEN.replace("days", "at"),
    ],
    ids=range(12),
)
def test_a_broken_call_is_invalid_and_the_next_is_read(broken):
    assert said(broken + HERMES) == [[broken], CALL]


@pytest.mark.parametrize("body", ["", "tide(Vik)", "{}", '{"name": 7}', "[]", "[1]"])
def test_a_tag_that_names_no_tool_is_text(body):
    response = answer([text := f"<tool_call>{body}</tool_call>"])
    assert (response.text, response.finish_reason) == (text, "stop")


def test_only_what_could_be_a_tag_is_held_back():
    tags = ToolTags()
    tags.feed([events.TextStart("t")])
    pieces = ["a <", "b <tool", "s> \n", "<tool_call> ", "is `<tool", "` <thi"]
    shown = ["".join(getattr(e, "delta", "") for e in tags.feed([events.TextDelta("t", piece)])) for piece in pieces]
    assert shown == ["a ", "<b ", "<tools> \n", "", "<tool_call> is `<tool", "` <thi"]


def test_a_changed_block_loses_its_echo_and_another_keeps_it():
    stream = [*text_block(["a <"], "a", ECHOES), *text_block([f"b{HERMES}c"], "b", ECHOES), FINISH]
    response = assemble(transformed(ToolTags(), stream))
    assert [len(payloads_of([block])) for block in response.content] == [1, 0, 0, 0]
    assert [warning.field for warning in response.warnings] == ["provider_echoes"]


@each_form
def test_a_call_may_span_blocks(written):
    for at in range(len(written)):
        stream = [*text_block([written[:at]], "a"), *text_block([written[at:]], "b"), FINISH]
        [call] = assemble(transformed(ToolTags([TIDE]), stream)).content
        assert (call.tool_name, call.parse()) == CALL


@pytest.mark.parametrize("unfinished", ["```\n", "<think>", HERMES[:40], HERMES + "<tool"])
def test_a_reset_or_a_new_step_starts_afresh(unfinished):
    first, second = text_block([unfinished]), [*text_block([HERMES]), FINISH]
    reset = transformed(ToolTags(), [*first, events.ResetStep(), *second])
    assert assemble(reset) == assemble(transformed(ToolTags(), second))
    steps = [*first, events.FinishStep("stop"), events.StartStep(), *second]
    calls = assemble(transformed(ToolTags(), steps)).tool_calls
    assert calls[-1].parse() == CALL[1] and len({call.tool_call_id for call in calls}) == len(calls)


def test_a_call_that_was_taken_back_does_not_change_the_finish_reason():
    stream = [*text_block([HERMES]), events.ResetStep(), *text_block(["No."]), FINISH]
    assert transformed(ToolTags(), stream)[-1] == FINISH


FRAGMENTS = [HERMES, QWEN, BARE, "<tool_call>", "</tool_call>", "<function=", "tide>", "<parameter=at>", "</parameter>"]
FRAGMENTS += ["</function>", '{"name": "tide"', "<think>", "</think>", "```", "~~~", *'`\n "\\{}<>a\ud83c']

FRAGMENTS += ["    ", "\n\n", "'", "<code>", "</code>", "<!--", "-->", "- ", "a ` b\n"]


@given(st.lists(st.sampled_from(FRAGMENTS), max_size=14).map("".join), cuts)
def test_any_split_of_any_text_gives_the_same_answer(text, places):
    whole = answer([text])
    assert answer(split(text, places)) == answer(text) == whole
    assert len({call.tool_call_id for call in whole.tool_calls}) == len(whole.tool_calls)
    assert whole.tool_calls or whole.text == text


@given(st.dictionaries(st.text(max_size=3), json_values, max_size=3))
def test_any_input_comes_through(input):
    assert said(f"<tool_call>{json.dumps({'name': 't', 'arguments': input})}</tool_call>") == [("t", input)]


@pytest.mark.parametrize("opening", ["", "<tool_call>", "<function=", HERMES, HERMES[:56], BARE[:32]])
@pytest.mark.parametrize("filling", [" ", "a", "<", "`", "</parameter> "])
def test_nothing_longer_than_a_tag_is_read_twice(opening, filling, monkeypatch):
    feed, carried = CallScanner.feed, []
    monkeypatch.setattr(
        CallScanner, "feed", lambda self, text: carried.append(len(self._text) - self._at) or feed(self, text)
    )
    answer([opening, *filling * 100])
    assert max(carried) < len("</parameter>")


def test_a_function_is_not_taken_for_a_definition():
    with pytest.raises(TypeError, match="ToolDefinition"):
        ToolTags([print])
