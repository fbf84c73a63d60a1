"""What many tests share."""

import json
from pathlib import Path

import anyio
from hypothesis import strategies as st

from partwise.codecs import events
from partwise.codecs.assembler import assemble
from partwise.codecs.decoder import Decoder
from tests import synthetic

ROOT = Path(__file__).resolve().parent.parent
FINISH = events.Finish("stop")

cuts = st.lists(st.integers(0, 10**6), max_size=12)
json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=8,
)


def split(data, places):
    at = sorted({place % (len(data) + 1) for place in places})
    return [data[start:end] for start, end in zip([0, *at], [*at, len(data)], strict=True)]


def check_well_formed(stream):
    kinds = [event.__struct_config__.tag for event in stream]
    assert [at for at, kind in enumerate(kinds) if kind in ("finish", "error")] == [len(kinds) - 1]
    opened = set()
    for kind, event in zip(kinds, stream, strict=True):
        block, _, step = kind.rpartition("-")
        if step in ("start", "delta", "end"):
            assert ((block, event.id) in opened) == (step != "start"), event
            (opened.discard if step == "end" else opened.add)((block, event.id))
    assert not opened


def run_decoder(chunks, format=None, **options):
    decoder = Decoder(format, **options)
    return [event for chunk in chunks for event in decoder.feed(chunk)] + decoder.close()


def events_of(data, format=None, **options):
    """Decodes whole, line by line and byte by byte, which must all agree."""
    whole = run_decoder([data], format, **options)
    check_well_formed(whole)
    assert run_decoder(data.splitlines(keepends=True), format, **options) == whole
    assert run_decoder([data[at : at + 1] for at in range(len(data))], format, **options) == whole
    return whole


def read(data, format=None, **options):
    return assemble(events_of(data, format, **options))


def read_payloads(format, *payloads, **options):
    return read(b"".join(synthetic.frame(format, payload) for payload in payloads), format, **options)


def sample_events(format, answer=synthetic.SAMPLE):
    return run_decoder([synthetic.body(format, answer)], format)


def chat(delta=None, finish=None, **fields):
    return {"choices": [{"index": 0, "delta": delta or {}, "finish_reason": finish}], **fields}


def sse(*payloads):
    return b"".join(b"data: %b\n\n" % json.dumps(payload).encode() for payload in payloads)


def text_block(pieces, id="t", echoes=()):
    deltas = [events.TextDelta(id, piece) for piece in pieces if piece]
    return [events.TextStart(id), *deltas, events.TextEnd(id, provider_echoes=echoes)]


def transformed(transformer, stream):
    out = [item for event in stream for item in transformer.feed([event])] + transformer.close()
    check_well_formed(out)
    return out


def kinds(items):
    return [item.__struct_config__.tag for item in items]


def payloads_of(items):
    return [echo.payload for item in items for echo in item.provider_echoes]


class Source:
    """Gives its reads, sleeping at a number and raising at an exception, and notes whether it was closed."""

    def __init__(self, reads):
        self.reads = iter(reads)
        self.given = 0
        self.closed = False

    def __aiter__(self):
        return self

    async def __anext__(self):
        for read in self.reads:
            await anyio.sleep(read if isinstance(read, float) else 0)
            if isinstance(read, Exception):
                raise read
            if not isinstance(read, float):
                self.given += 1
                return read
        raise StopAsyncIteration

    async def aclose(self):
        await anyio.sleep(0)  # fails under a cancellation, unless closing is shielded
        self.closed = True


def without_marks(value, block_key):
    """JSON without any `cache_control`, and without the blocks that have this key."""
    if isinstance(value, list):
        kept = (inner for inner in value if not (isinstance(inner, dict) and block_key in inner))
        return [without_marks(inner, block_key) for inner in kept]
    if isinstance(value, dict):
        return {key: without_marks(inner, block_key) for key, inner in value.items() if key != "cache_control"}
    return value
