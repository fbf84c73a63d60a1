import copy
import json
import re
import tracemalloc

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from partwise.codecs import events
from partwise.codecs.assembler import assemble
from partwise.codecs.parts import ProviderEcho
from partwise.codecs.transforms import (
    Coalesce,
    DropReasoning,
    JsonParser,
    MapText,
    PartialJson,
    Rechunk,
    Redact,
    ThinkTags,
)
from tests import synthetic
from tests.support import FINISH, cuts, json_values, kinds, sample_events, split, text_block, transformed

ECHOES = (ProviderEcho("gemini", {"thought_signature": "U0lH"}),)


def run(transformer, *blocks):
    return assemble(transformed(transformer, [*(event for block in blocks for event in block), FINISH]))


def deltas(stream):
    return [event.delta for event in stream if isinstance(event, events.TextDelta)]


@pytest.mark.parametrize(
    ("options", "written", "reasoning", "text"),
    [
        ({}, "\n<think>a < b </thin</think>\nSo.", "a < b </thin", "\nSo."),
        ({}, "<think>a</think> <think>b</think>So.", "ab", "So."),
        ({}, "Write <think> and </think> around it.", "", "Write <think> and </think> around it."),
        ({}, "<think>a</think>Use <think>.", "a", "Use <think>."),
        ({}, "<thinker>Rodin", "", "<thinker>Rodin"),
        ({}, "<thi", "", "<thi"),
        ({}, "<think>cut off </th", "cut off </th", ""),
        ({"tag": "plan"}, "<plan>a</plan><think>", "a", "<think>"),
        ({"start_inside": True}, "a</think>So.", "a", "So."),
        ({"start_inside": True}, "<think>a</think>So.", "a", "So."),
    ],
)
@given(places=cuts)
def test_think_tags_are_found_wherever_they_are_split(options, written, reasoning, text, places):
    response = run(ThinkTags(**options), text_block(split(written, places), echoes=ECHOES))
    assert (response.reasoning, response.text) == (reasoning, text)
    assert kinds(response.content) == sorted(kinds(response.content))
    kept = any(block.provider_echoes for block in response.content)
    assert kept == (text == written) == (not response.warnings)


def test_tagged_reasoning_may_go_on_in_the_next_block_and_begin_again_in_the_next_step():
    step = [*text_block(["<think>a"], "1"), *text_block(["b</think>So."], "2"), events.FinishStep("stop")]
    response = run(ThinkTags(), step, text_block(["<think>c</think>"], "3"))
    assert (response.reasoning, response.text) == ("abc", "So.")


PATTERNS = [r"\bab{1,3}\b", r"(?<=c)b", r"^c", r"ca?$", r"a c"]


@given(st.text("abc ", max_size=120), cuts, cuts, st.integers(4, 9), st.lists(st.sampled_from(PATTERNS), min_size=1))
def test_redaction_equals_substitution_on_the_whole_text(text, block_places, places, window, patterns):
    written = split(text, block_places[:3])
    blocks = [text_block(split(block, places), str(number), ECHOES) for number, block in enumerate(written)]
    response = run(Redact(patterns, "#", window=window), *blocks)
    assert response.text == re.sub("|".join(patterns), "#", text)
    signed = iter(written)
    assert all(block.text in signed for block in response.content if block.provider_echoes)
    assert len(response.warnings) + sum(bool(block.provider_echoes) for block in response.content) == len(written)


def test_redaction_holds_back_no_more_than_its_window_and_keeps_an_unchanged_blocks_echo():
    redact, shown = Redact("secret", window=10), ""
    redact.feed([events.TextStart("t")])
    for count in range(1, 200):
        shown += "".join(deltas(redact.feed([events.TextDelta("t", "abc")])))
        assert len(shown) == max(3 * count - 10, 0)
    response = run(Redact("secret"), text_block(["plain "], "1", ECHOES), text_block(["sec", "ret"], "2", ECHOES))
    assert [(block.text, block.provider_echoes) for block in response.content] == [
        ("plain ", ECHOES),
        ("[redacted]", ()),
    ]


def test_redaction_lets_open_reasoning_out_before_the_answer():
    thought = [events.ReasoningStart("r"), events.ReasoningDelta("r", "Hm")]
    stream = transformed(Redact("nowhere"), [*thought, *text_block(["So"]), events.ReasoningEnd("r"), FINISH])
    assert [event.delta for event in stream if hasattr(event, "delta")] == ["Hm", "So"]


@pytest.mark.parametrize("reasoning", [True, False])
def test_redaction_covers_reasoning_unless_told_not_to(reasoning):
    redact = Redact(re.compile("HARBOURS", re.IGNORECASE), lambda match: match[0].upper(), reasoning=reasoning)
    response = assemble(transformed(redact, sample_events("anthropic-messages")))
    assert ("HARBOURS" in response.reasoning) == reasoning == (not response.content[0].provider_echoes)


@given(json_values, cuts, st.booleans(), st.sampled_from([None, 1]))
def test_the_last_partial_value_equals_a_full_parse(value, places, ascii_only, indent):
    text, parser = json.dumps(value, ensure_ascii=ascii_only, indent=indent), JsonParser()
    for piece in split(text, places):
        parser.feed(piece)
    assert parser.close() == json.loads(text)


def test_a_partial_value_shows_strings_as_they_come_and_numbers_once_whole():
    parser, seen = JsonParser(), []
    for piece in ['{"a": "x\\', "ud83c\\udf", '0a", "b": [1', "2, tr", "ue"]:
        parser.feed(piece)
        seen.append(copy.deepcopy(parser.value))
    assert seen == [
        {"a": "x"},
        {"a": "x"},
        {"a": "x🌊", "b": []},
        {"a": "x🌊", "b": [12]},
        {"a": "x🌊", "b": [12, True]},
    ]


class Harbour(msgspec.Struct):
    harbour: str


def finished(stream):
    return [event.value for event in stream if isinstance(event, events.Data) and event.name == "json"]


@pytest.mark.parametrize("format", synthetic.FORMATS)
def test_finished_input_decodes_to_the_users_type(format):
    assert finished(transformed(PartialJson({"tide": Harbour}), sample_events(format))) == [
        Harbour("Bodø"),
        Harbour("東京"),
    ]


def test_a_json_answer_may_span_text_blocks():
    stream = [*text_block(['{"harb'], "1"), *text_block(['our": "Vik"}'], "2"), FINISH]
    assert finished(transformed(PartialJson(Harbour, of="text"), stream)) == [Harbour("Vik")]


@pytest.mark.parametrize(
    ("text", "said"), [("Sorry", "'S'"), ("[" * 100_000, "max_depth"), ('{"a":1}', "harbour"), ("[1", "ends")]
)
def test_json_that_cannot_be_used_warns_and_the_text_goes_on(text, said):
    response = run(PartialJson(Harbour, of="text"), text_block([text]))
    assert (response.text, [said in warning.message for warning in response.warnings]) == (text, [True])


@pytest.mark.parametrize(
    ("by", "pieces", "expected"),
    [
        ("word", ["lo", "w tide  to", "day"], ["low ", "tide  ", "today"]),
        ("word", ["潮が引く。ok"], ["潮", "が", "引", "く", "。", "ok"]),
        ("word", ["น้ำลง"], ["น้ำ", "ล", "ง"]),
        ("line", ["a b\nc", " d\n\ne"], ["a b\n", "c d\n\n", "e"]),
    ],
)
def test_text_is_recut_by_word_or_line(by, pieces, expected):
    assert deltas(transformed(Rechunk(by), [*text_block(pieces), FINISH])) == expected


def test_deltas_are_merged_up_to_a_size():
    assert deltas(transformed(Coalesce(3), [*text_block("abcdefg"), FINISH])) == ["abc", "def", "g"]


def test_mapped_text_loses_its_echo_only_if_it_changed():
    response = run(MapText(str.upper), text_block(["A"], "1", ECHOES), text_block(["b"], "2", ECHOES))
    assert [(block.text, block.provider_echoes) for block in response.content] == [("A", ECHOES), ("B", ())]
    assert len(response.warnings) == 1


def test_dropped_reasoning_warns_of_its_signature():
    response = assemble(transformed(DropReasoning(), sample_events("anthropic-messages")))
    assert (kinds(response.content), len(response.warnings)) == (["text", "tool-call", "tool-call"], 1)


def test_redaction_keeps_no_more_than_a_few_windows_of_text():
    redact, delta = Redact("secret", window=16), events.TextDelta("t", "word " * 20)
    redact.feed([events.TextStart("t")])
    tracemalloc.start()
    for _ in range(2000):
        redact.feed([delta])
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 50_000
