import msgspec
import pytest

from partwise.codecs import content, history, parts
from partwise.codecs.parts import CacheControl, Message, ProviderEcho
from tests.strategies import EVERY_PART

ECHO, CACHE = ProviderEcho("p", {"k": 1}), CacheControl("one_hour")


@pytest.mark.parametrize("part", EVERY_PART.values(), ids=EVERY_PART)
def test_the_helpers_return_copies_that_keep_the_other_fields(part):
    changed = part.with_provider_echo(ECHO).with_cache_control(CACHE).with_provider_echo(ProviderEcho("p", 2))
    takes_cache = "cache_control" in part.__struct_fields__
    assert changed.provider_echoes == (*part.provider_echoes, ECHO, ProviderEcho("p", 2))
    assert (part.cache_control, changed.cache_control) == (None, CACHE if takes_cache else None)
    assert msgspec.structs.replace(changed.with_cache_control(None), provider_echoes=part.provider_echoes) == part
    assert msgspec.json.decode(msgspec.json.encode(changed), type=parts.ContentPart) == changed


def test_unset_fields_are_null_or_absent_as_the_format_says():
    assert msgspec.to_builtins([parts.Document.from_file_id("f"), parts.ToolResult("c", "t", "ok")]) == [
        {"type": "document", "source": {"kind": "file_id", "id": "f", "media_type": None}, "name": None},
        {"type": "tool_result", "tool_use_id": "c", "name": "t", "content": "ok", "is_error": False},
    ]


def test_a_files_byte_values_are_read_and_written_as_a_data_url():
    file = msgspec.json.decode(b'{"type":"file","data":[1,2,255],"mediaType":"a/b"}', type=content.Content)
    assert (file.bytes, msgspec.to_builtins(file)["data"]) == (b"\x01\x02\xff", "data:a/b;base64,AQL/")
    assert content.File("https://example.com/a", "a/b").bytes is None


def test_a_part_of_an_unknown_type_loads_and_saves_again_whole(tmp_path):
    saved = b'[{"role":"user","content":[{"type":"scent","notes":["kelp"],"provider_echoes":7}]}]'
    history.save(history.loads(saved), tmp_path / "history.json")
    (message,) = history.load(tmp_path / "history.json")
    assert (message.content[0].kind, history.dumps([message])) == ("scent", saved)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("start", ["", "\r\n\r\n", "HTTP/1.1 200 OK\r\n\r\n"])
def test_a_history_loads_as_people_save_it(encoding, start):
    messages = [Message.user("Bodø"), Message.assistant("🌊")]
    indented = msgspec.json.format(history.dumps(messages).decode()).replace("\n", "\r\n")
    lines = "\n".join(msgspec.json.encode(message).decode() for message in messages)
    assert [history.loads((start + text).encode(encoding)) for text in (indented, lines)] == [messages] * 2


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (b"", "empty"),
        (
            '[{"role":"user","content":[{"type":"text","text":"Bodø"}]}]'.encode("cp1252"),
            "0xF8 is not valid UTF-8.*byte 1",
        ),
        (b'[{"role":"user","content":[]},{"role":"robot","content":[]}]', r"messages\[1\].*robot"),
        (b'[{"role":"user","content":[]}', "ends inside"),
        (b"[{'role': 1}]", "not JSON"),
    ],
)
def test_a_broken_history_names_the_cause_and_the_place(data, said):
    with pytest.raises(ValueError, match=said):
        history.loads(data)


def test_an_attachment_of_an_unknown_type_loads_and_saves_again_whole():
    result = b'{"type":"tool_result","tool_use_id":"c","name":"t","content":"","is_error":false,'
    result += b'"attachments":[{"type":"scent"}]}'
    saved = b'[{"role":"tool","content":[%b]}]' % result
    assert history.dumps(history.loads(saved)) == saved
