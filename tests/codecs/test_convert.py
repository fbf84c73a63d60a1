import json

import mcp_types
import msgspec
import pydantic
import pytest
from hypothesis import given
from hypothesis import strategies as st

from partwise.codecs import content, mcp, parts, rich
from partwise.codecs.convert import LossyEncodeError, convert, from_ai_sdk, to_ai_sdk, to_rich_content
from partwise.codecs.parts import ProviderEcho
from tests import rich_streams
from tests.strategies import EVERY_PART
from tests.support import json_values, read
from tests.synthetic import FORMATS

DATA_URLS = [f"data:{kind};base64,QUJD" for kind in ("image/png", "audio/ogg", "video/mp4", "application/pdf")]
strings = st.sampled_from(
    [*DATA_URLS, "QUJD", "", "https://example.com/a", "data:a b;base64,QQ==", "data:a/b;base64,Q Q"]
)
maybe = st.none() | strings
rich_parts = st.one_of(
    st.builds(rich.Text, strings | st.text()),
    st.builds(rich.ImageUrl, st.builds(rich.ImageLocation, strings, st.sampled_from([None, "auto", "low", "high"]))),
    st.builds(rich.InputAudio, st.builds(rich.AudioData, strings, st.sampled_from(["wav", "audio/ogg"]))),
    st.builds(rich.InputVideo, st.builds(rich.VideoLocation, strings)),
    st.builds(rich.VideoUrl, st.builds(rich.VideoLocation, strings)),
    st.builds(rich.File, st.builds(rich.FileData, maybe, maybe, maybe, maybe)),
)
echoes = st.lists(st.builds(ProviderEcho, st.sampled_from(FORMATS), json_values), max_size=3)
echoing_parts = st.builds(
    lambda part, echoes: msgspec.structs.replace(part, provider_echoes=tuple(echoes)),
    st.sampled_from([*EVERY_PART.values(), parts.Text(DATA_URLS[0])]),
    echoes,
)
MCP_BLOCKS = pydantic.TypeAdapter(list[mcp_types.ContentBlock])


def through_json(items, union):
    return msgspec.json.decode(msgspec.json.encode(items), type=list[union])


def judged_by_mcp(blocks):
    sent = json.loads(msgspec.json.encode(blocks))
    assert MCP_BLOCKS.dump_python(MCP_BLOCKS.validate_python(sent), by_alias=True, exclude_unset=True) == sent
    return through_json(blocks, mcp.ContentBlock)


def test_the_mcp_packages_types_can_reject_a_wrong_block():
    with pytest.raises(pydantic.ValidationError):
        judged_by_mcp([{"type": "image", "data": "QUJD"}])


def is_stated_exception(part):
    if isinstance(part, rich.File):
        return sum(source is not None for source in (part.file.file_data, part.file.file_id, part.file.file_url)) != 1
    return isinstance(part, rich.VideoUrl) or (isinstance(part, rich.Text) and part.text in DATA_URLS)


@given(st.lists(rich_parts, max_size=8))
def test_the_round_trip_through_mcp_is_the_identity_but_for_four_exceptions_that_warn(original):
    there = convert(original, "mcp")
    back = convert(judged_by_mcp(there.items), "rich").items
    for number, (before, after) in enumerate(zip(original, back, strict=True)):
        warned = any(warning.field.startswith(f"items[{number}]") for warning in there.warnings)
        assert warned == (before != after) == is_stated_exception(before)


@given(st.lists(echoing_parts, max_size=6))
def test_parts_come_back_from_mcp_whole(original):
    assert convert(judged_by_mcp(convert(original, "mcp").items), "parts").items == original


@given(echoing_parts)
def test_echoes_survive_in_content_and_in_the_ai_sdks_json_or_their_loss_warns(part):
    converted = convert([part], "content")
    blocks = through_json(converted.items, content.Content)
    assert [block.provider_echoes for block in blocks] == [part.provider_echoes] or converted.warnings
    assert from_ai_sdk(json.loads(json.dumps(to_ai_sdk(blocks).items))).items == blocks
    assert [back.provider_echoes for back in convert(blocks, "parts").items] == [b.provider_echoes for b in blocks]
    assert convert([part], "rich").warnings or not part.provider_echoes


@pytest.mark.parametrize("format", FORMATS)
def test_a_decoded_answer_converts_to_its_message_and_survives_the_ai_sdks_json(format):
    response = read(rich_streams.body(format))
    assert convert(response.content, "parts").items == response.message.content
    assert from_ai_sdk(to_ai_sdk(response.content).items).items == response.content


@pytest.mark.parametrize(
    "output",
    [
        content.JsonOutput("a string"),
        content.JsonOutput(None),
        content.ErrorJsonOutput({"code": 1}),
        content.ExecutionDenied(),
        content.ExecutionDenied("no"),
        content.ContentOutput([content.TextItem("a"), content.FileDataItem("QUJD", "a/b", "c")]),
    ],
)
def test_every_tool_output_survives_the_ai_sdks_json(output):
    blocks = [content.ToolResult("c", "t", output)]
    (value,) = to_ai_sdk(blocks).items
    assert value["result"] is not None
    assert from_ai_sdk([value]).items == blocks


def test_the_ai_sdks_spelling():
    blocks = [content.Reasoning("Hm", provider_echoes=[ProviderEcho("p", 1)]), content.File.from_data(b"ABC", "a/b")]
    assert to_ai_sdk([*blocks, content.ToolResult("c", "t", content.ErrorTextOutput("no"))]).items == [
        {
            "type": "reasoning",
            "text": "Hm",
            "providerMetadata": {"partwise": {"echoes": [{"provider": "p", "payload": 1}]}},
        },
        {"type": "file", "data": {"type": "data", "data": "QUJD"}, "mediaType": "a/b"},
        {"type": "tool-result", "toolCallId": "c", "toolName": "t", "result": "no", "isError": True},
    ]
    with pytest.raises(ValueError, match=r"items\[0\]"):
        from_ai_sdk([{"type": "text"}])


def test_rich_content_may_be_a_string_both_ways():
    assert convert("Hi", "mcp").items == [mcp.TextContent("Hi")]
    assert [to_rich_content(map(rich.Text, texts)) for texts in ([], ["a", "b"])] == ["", "a\n\nb"]
    mixed = [rich.Text("a"), rich.ImageUrl(rich.ImageLocation("u"))]
    assert to_rich_content(mixed) == mixed


def test_resources_go_by_their_media_type_and_a_link_becomes_its_json():
    blob = mcp.EmbeddedResource(mcp.ResourceContents("memo://a/b.zip", blob="QUJD"))
    assert convert([blob, mcp.ResourceLink("n", "u")], "rich").items == [
        rich.File(rich.FileData("QUJD", filename="b.zip")),
        rich.Text('{"type":"resource_link","name":"n","uri":"u"}'),
    ]


def test_an_audio_format_and_a_media_type_are_translated():
    said, part = rich.InputAudio(rich.AudioData("QUJD", "mp3")), parts.Audio.from_data("QUJD", "audio/mpeg")
    assert (convert([said], "parts").items, convert([part], "rich").items) == ([part], [said])


@pytest.mark.parametrize(
    ("item", "to", "field"),
    [
        (parts.Text("a", cache_control=parts.CacheControl()), "content", "items[1].cache_control"),
        (content.Text("a", provider_metadata={"p": {"k": 1}}), "rich", "items[1].provider_metadata"),
        (mcp.TextContent("a", annotations=mcp.Annotations(priority=1)), "content", "items[1].annotations"),
        (rich.ImageUrl(rich.ImageLocation("u", "low")), "parts", "items[1].image_url.detail"),
    ],
)
def test_a_loss_names_its_field_and_strict_raises(item, to, field):
    assert [warning.field for warning in convert([parts.Text("fine"), item], to).warnings] == [field]
    with pytest.raises(LossyEncodeError):
        convert([item], to, strict=True)


def test_an_unknown_vocabulary_or_item_is_refused():
    with pytest.raises(ValueError, match="choose one of"):
        convert([], "html")
    with pytest.raises(TypeError, match=r"items\[0\] is a dict"):
        convert([{"type": "text"}], "mcp")


def test_a_marker_does_not_bring_back_what_was_edited_out_of_its_block():
    (block,) = convert([parts.ToolResult("c", "t", "secret")], "mcp").items
    converted = convert([msgspec.structs.replace(block, text="hidden")], "parts")
    assert (converted.items, len(converted.warnings)) == ([parts.Text("hidden")], 1)


def test_a_media_type_with_a_spaced_parameter_still_makes_a_data_url():
    (part,) = convert([mcp.ImageContent("QUJD", "image/svg+xml; charset=utf-8")], "rich").items
    assert convert([part], "mcp").items == [mcp.ImageContent("QUJD", "image/svg+xml;charset=utf-8")]
