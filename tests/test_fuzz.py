"""Seeded mutations of our own samples. PARTWISE_FUZZ_ROUNDS sets how many, and `make fuzz` is the long run."""

import copy
import json
import os
import random
import re
import subprocess
import sys

import pytest

from partwise.codecs import history, outputs, parts, request, transforms
from partwise.codecs._common._json import fix_surrogates
from partwise.codecs.assembler import assemble
from partwise.codecs.limits import Limits
from tests import rich_streams, synthetic
from tests.codecs.test_fast_paths import decode_without_fast_paths
from tests.support import ROOT, check_well_formed, run_decoder, split, transformed

ROUNDS = int(os.environ.get("PARTWISE_FUZZ_ROUNDS", "300"))
ODD_VALUES = [None, True, False, 0, 1, -1, 1.5, 10**30, "", "x", "\ud83c", "\udf0a", "error", "{", [], {}]
ODD_VALUES += [[None], [1], [[]], [{}], ["x"], {"type": []}, {"a": {"b": 1}}, {"\ud83c": 1}]
ODD_BYTES = [bytes([byte]) for byte in b'\n\r\0\xff\xc3"\\{}[],: ']
ODD_BYTES += [
    b"\n\n",
    b"data: ",
    b"event: error\n",
    b"\\ud83c",
    b"NaN",
    b"1e999",
    b"[DONE]",
    b"\xef\xbb\xbf",
    b"[" * 300,
]
TIGHT = Limits(max_frame_bytes=600, max_response_bytes=200, max_depth=6, max_blocks=4)


def seeds(format):
    if format == "partwise":
        lines = outputs.encoder("ndjson").feed(run_decoder([rich_streams.body("anthropic-messages")])).splitlines()
        return [list(map(json.loads, lines))]
    return [synthetic.payloads(format), rich_streams.PAYLOADS[format], [synthetic.unstreamed(format)]]


def framed(format, payloads):
    if format == "bedrock-converse" and all(isinstance(p, dict) and len(p) == 1 for p in payloads):
        messages = [
            ({":event-type": fix_surrogates(k)}, json.dumps(v).encode()) for p in payloads for k, v in p.items()
        ]
        return b"".join(synthetic.aws_message(*message) for message in messages)
    template = {"ollama": "%s\n", "anthropic-messages": "event: e\ndata: %s\n\n"}.get(format, "data: %s\n\n")
    return "".join(template % (p if p == "[DONE]" else json.dumps(p)) for p in payloads).encode()


def places(value):
    """Every container and key below a JSON value."""
    keys = value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ()
    for key in keys:
        yield value, key
        yield from places(value[key])


def check_downstream(stream):
    response = assemble(stream)
    saved = history.loads(history.dumps([parts.Message.user("Hi"), response.message]))
    assert saved[1] == response.message
    for format in synthetic.FORMATS:
        request.encode(saved, format)
    for name in outputs.OUTPUTS:
        assert outputs.encoder(name, on_warning=id).feed(stream)
    for transformer in (
        transforms.ThinkTags(start_inside=True),
        transforms.Redact("o", window=3),
        transforms.PartialJson(),
    ):
        transformed(transformer, stream)


each_format = pytest.mark.parametrize("format", [*synthetic.FORMATS, "partwise"])


@each_format
def test_a_wrong_type_in_any_field_raises_nothing(format):
    for payloads in map(copy.deepcopy, seeds(format)):
        for holder, key in list(places(payloads)):
            right = holder[key]
            for wrong in (None, True, 7, "\ud83c", [{}], {"type": []}):
                holder[key] = wrong
                check_well_formed(run_decoder([framed(format, payloads)], format))
            holder[key] = right


@each_format
def test_mutated_frames_raise_nothing_here_or_downstream(format):
    rng, originals = random.Random(format), [json.dumps(payloads) for payloads in seeds(format)]
    for _ in range(ROUNDS):
        payloads = json.loads(rng.choice(originals))
        for _ in range(rng.randint(1, 3)):
            spots = list(places(payloads)) or [(payloads, slice(0))]
            (holder, key), (other, other_key), action = rng.choice(spots), rng.choice(spots), rng.random()
            if action < 0.15 or not payloads:
                del holder[key]
            elif action < 0.35:
                payloads.insert(rng.randrange(len(payloads)), copy.deepcopy(rng.choice(payloads)))
            elif action < 0.45:
                del payloads[rng.randrange(len(payloads))]
            elif action < 0.6 and isinstance(holder, dict) and isinstance(other, dict):
                holder[other_key] = copy.deepcopy(other[other_key])
            else:
                holder[key] = copy.deepcopy(rng.choice(ODD_VALUES))
        data = framed(format, payloads)
        stream = run_decoder([data], format, limits=TIGHT if rng.random() < 0.1 else None)
        check_well_formed(stream)
        check_downstream(stream)
        assert run_decoder([data], format) == decode_without_fast_paths(data, format), data


@each_format
def test_mutated_bytes_raise_nothing_and_read_the_same_in_any_chunks(format):
    rng, originals = random.Random(format), [framed(format, payloads) for payloads in seeds(format)]
    originals += [json.dumps(seeds(format)[0], indent=1).encode(), originals[0].replace(b"\n", b"\r\n")]
    originals += [b"HTTP/2 200\r\n\r\n" + originals[0], originals[0].decode("latin-1").encode("utf-16")]
    for _ in range(ROUNDS):
        data = bytearray(rng.choice(originals))
        for _ in range(rng.randint(1, 3)):
            line_start = data.find(b"\n", rng.randrange(len(data) + 1)) + 1
            at = rng.choice([rng.randrange(len(data) + 1), rng.randrange(12), line_start, line_start])
            data[at : at + rng.choice([0, 0, 1, 1, 5, 10**6])] = rng.choice([*ODD_BYTES, b"", rng.randbytes(2)])
        data, options = bytes(data), {"format": rng.choice([format, None]), "limits": rng.choice([None, None, TIGHT])}
        whole = run_decoder([data], **options)
        check_well_formed(whole)
        assert run_decoder(split(data, rng.choices(range(10**6), k=40)), **options) == whole, data
        assert run_decoder(re.split(rb"(?<=\n\n)", data), **options) == whole, data


def test_the_partial_parser_agrees_with_a_full_parse_on_mutated_json():
    rng = random.Random(0)
    original = json.dumps({"a": [1, -2.5e3, True, None, {"b": 'x"\\\n🌊é'}, []], "": {}, "c": False})
    for _ in range(ROUNDS * 5):
        text = original
        for _ in range(rng.randint(0, 2)):
            at = rng.randrange(len(text))
            text = (
                text[:at] + rng.choice(["", *'"\\{}[],:e-0u \n\t', "\\ud83c", "true"]) + text[at + rng.randint(0, 2) :]
            )
        try:
            expected = fix_surrogates(json.loads(text))
        except ValueError:
            expected = ValueError
        parser = transforms.JsonParser()
        try:
            for piece in split(text, rng.choices(range(1000), k=10)):
                parser.feed(piece)
            parsed = parser.close()
        except ValueError:
            parsed = ValueError
        assert parsed == expected, text


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on address space")
def test_bodies_that_aim_at_cost_stay_within_the_caps_on_time_and_memory():
    """The long run sends each known shape everywhere, and makes the generated bodies as large."""
    extent = (
        ["--everywhere", "--rounds", str(ROUNDS // 500)] if ROUNDS > 1000 else ["--rounds", "10", "--size", "100000"]
    )
    subprocess.run([sys.executable, "-m", "tests.costly", *extent], cwd=ROOT, check=True)
