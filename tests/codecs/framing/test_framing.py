import base64
import gzip
import json

import pytest

from partwise.codecs.decoder import Decoder
from tests import synthetic
from tests.support import chat, kinds, read, sse
from tests.synthetic import FORMATS, aws_message

HELLO, STOP = sse(chat({"content": "Hé"})), sse(chat(finish="stop"))
TEXT_FORMATS = [format for format in FORMATS if format != "bedrock-converse"]
SAVED = {
    "a BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16 from PowerShell": lambda text: b"\xff\xfe" + text.replace("\n", "\r\n").encode("utf-16-le"),
    "UTF-16 without a BOM": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "more blank lines": lambda text: ("\n\n" + text.replace("\n", "\n\n")).encode(),
    "no blank lines": lambda text: text.replace("\n\n", "\n").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "no space after the colon": lambda text: text.replace("data: {", "data:{").encode(),
    "curl -i": lambda text: f"HTTP/1.1 100 Continue\r\n\r\nHTTP/2 200\r\nserver: x\r\n\r\n{text}".encode(),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("format", TEXT_FORMATS)
def test_a_file_as_people_save_it_reads_as_the_clean_one(format, form):
    clean = synthetic.body(format)
    assert read(SAVED[form](clean.decode().replace("\r\n", "\n"))) == read(clean)


def test_comments_ids_retries_and_empty_or_plain_text_events_are_skipped():
    noise = b": hi\n\nid: 1\nretry: 5\n\nevent: ping\ndata: still here\n\ndata:\n\nx-new: 1\n\n"
    assert read(noise + HELLO + noise + STOP).text == "Hé"


def test_several_data_lines_make_one_frame():
    lines = b"".join(
        b"data: %b\n" % line.encode() for line in json.dumps(chat({"content": "Hé"}), indent=1).split("\n")
    )
    assert read(lines + b"\n" + STOP).text == "Hé"


@pytest.mark.parametrize(
    "report",
    [
        b'{\n  "error": {\n    "message": "gone"\n  }\n}\n',
        b'{"error":"gone"}',
        b'error: {"message":"gone"}\n\n',
        b"event: error\ndata: gone\n\n",
        b'event: error\ndata: {"message":"gone"}',
        b'[{\n"error": {"message": "gone"}\n}\n]',
    ],
)
def test_an_error_outside_plain_data_lines_is_not_skipped(report):
    response = read(HELLO + report)
    assert (response.text, response.error.kind, response.error.message) == ("Hé", "provider", "gone")


@pytest.mark.parametrize("bad", [b"data: {oops}\n\n", b"upstream connect error\n", b"data: 7\n\n"])
def test_a_malformed_frame_gives_its_byte_offset_and_keeps_what_came_before(bad):
    response = read(HELLO * 3 + bad + STOP)
    assert (response.text, response.error.kind, response.error.offset) == ("HéHéHé", "malformed", len(HELLO) * 3)


def test_a_json_array_is_a_run_of_frames_and_must_be_closed():
    data = json.dumps(synthetic.payloads("gemini"), indent=2).encode()
    assert read(data) == read(synthetic.body("gemini"))
    assert read(data[:-1]).error.kind == "truncated"


def test_a_value_is_out_at_its_closing_bracket():
    assert "text-delta" in kinds(Decoder().feed(b'[{"candidates":[{"content":{"parts":[{"text":"}]\\""}]}}]}'))


def test_a_record_that_is_never_closed_is_malformed_and_not_merely_cut():
    first, second, *rest = synthetic.frames("ollama")
    error = read(first + second[:-2] + b"\n" + b"".join(rest)).error
    assert (error.kind, error.offset) == ("malformed", len(first))


def test_what_msgspec_refuses_is_read_all_the_same():
    frames = [b'{"content":"a\tb\\ud83c"},"logprob":NaN', b'{"content":"\\udf0a"}', b'{"content":"\\udf0a\\ud83c"}']
    response = read(b"".join(b'data: {"choices":[{"delta":%b}]}\n\n' % frame for frame in frames) + STOP)
    assert (response.text, response.warnings) == ("a\tb🌊\ufffd\ufffd", [])


def test_a_legacy_code_page_is_never_misread_in_silence():
    response = read('data: {"choices":[{"delta":{"content":"Hé"}}]}\n\n'.encode("cp1252") + STOP)
    assert response.text == "H\ufffd"
    assert "not valid UTF-8" in response.warnings[0].message


@pytest.mark.parametrize(
    ("data", "kind", "said"),
    [
        (b"", "truncated", "empty"),
        (b"\n: waiting\n\n", "truncated", "empty"),
        (
            b"<!DOCTYPE html><html><title>502 Bad Gateway</title></html>",
            "malformed",
            "HTML or XML page, not a stream: '502",
        ),
        (gzip.compress(HELLO), "malformed", "gzip"),
        (b"Service Unavailable", "malformed", "'Service Unavailable'"),
        (b'{"hello": 1}', "malformed", "JSON, but not"),
        (b'{"error": {"message": "no key", "code": 401}}', "provider", "no key"),
        (b'{"message": "Forbidden"}', "provider", "Forbidden"),
        (b'{"detail": "Not Found"}', "provider", "Not Found"),
        (b'HTTP/2 429\r\nretry-after: 3\r\n\r\n{"error":"slow down"}', "provider", "HTTP 429: slow down"),
    ],
)
@pytest.mark.parametrize("format", [None, *FORMATS])
def test_a_wrong_body_is_named(format, data, kind, said):
    error = read(data, format).error
    assert error.kind == kind
    assert said in error.message


@pytest.mark.parametrize(("actual", "named"), [(a, n) for a in FORMATS for n in FORMATS if a != n])
def test_a_stream_in_another_format_says_what_it_looks_like(actual, named):
    error = read(synthetic.body(actual), named).error
    assert (error.kind, f"looks like {actual}, not {named}" in error.message) == ("malformed", True)


@pytest.mark.parametrize(("place", "said"), [(2, "prelude fails"), (40, "message fails"), (-1, "message fails")])
def test_both_checksums_of_an_event_stream_are_checked(place, said):
    first, second, *_ = synthetic.frames("bedrock-converse")
    broken = bytearray(second)
    broken[place] ^= 0x40
    error = read(first + broken).error
    assert (error.kind, error.offset, said in error.message) == ("malformed", len(first), True)


def test_an_event_stream_exception_is_a_provider_error():
    headers = {":message-type": "exception", ":exception-type": "throttlingException"}
    error = read(aws_message(headers, b'{"message":"slow"}')).error
    assert (error.kind, error.provider_type, error.message, error.retryable) == (
        "provider",
        "throttlingException",
        "slow",
        True,
    )


def test_an_event_stream_may_wrap_another_format():
    wrapped = [
        {"bytes": base64.b64encode(synthetic.dumps(p)).decode()} for p in synthetic.payloads("anthropic-messages")
    ]
    data = b"".join(aws_message({":event-type": "chunk"}, synthetic.dumps(chunk)) for chunk in wrapped)
    assert read(data) == read(synthetic.body("anthropic-messages"))
