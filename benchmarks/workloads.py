"""What the benchmarks read: generated answers, and recordings."""

import json
import random
import re
from dataclasses import dataclass, replace
from pathlib import Path

from partwise.codecs.assembler import Response, assemble
from partwise.codecs.decoder import Decoder
from tests import synthetic

MAIN = ("openai-chat", "anthropic-messages")  # the formats that every peer reads
MODES = ("live", "bulk")
BULK_BYTES = 64 * 1024
SHARED = Path(__file__).resolve().parents[2] / "shared"

_LONG = ("openai-chat/ai-openai-text-*.sse", "anthropic-messages/ai-anthropic-compaction-1-*.sse")
_PROSE = "the tide turns at half past four and a ferry leaves from Bodø harbour when wind allows it to sail"


@dataclass
class Workload:
    name: str
    format: str
    kind: str  # "text", "reasoning", "arguments" or "names" (of the calls): the string that readers come out with
    frames: list[bytes]
    expected: str
    fails: bool = False

    def reads(self, mode: str) -> list[bytes]:
        return self.frames if mode == "live" else pieces(b"".join(self.frames), BULK_BYTES)


def string_of(response: Response, kind: str) -> str:
    if kind in ("text", "reasoning"):
        return getattr(response, kind)
    return "".join([call.input if kind == "arguments" else call.tool_name for call in response.tool_calls])


def pieces(data: bytes, size: int) -> list[bytes]:
    return [data[at : at + size] for at in range(0, len(data), size)]


def tokens(count: int, seed: int = 0) -> list[str]:
    words = random.Random(seed).choices(_PROSE.split(), k=count)
    return [f" {word}" + ("." if number % 12 == 11 else "") for number, word in enumerate(words)]


def generated(format: str, kind: str = "text", count: int = 2000) -> Workload:
    deltas = tokens(count)
    if kind == "arguments":
        deltas = ['{"note":"', *deltas, '"}']
        answer = synthetic.Answer(calls=[synthetic.Call("call_1", "save", deltas)])
    else:
        answer = synthetic.Answer(**{"text": ["Done."], kind: deltas})
    return Workload(f"{format} {kind}", format, kind, synthetic.frames(format, answer), "".join(deltas))


def _frames(data: bytes, format: str) -> list[bytes]:
    if format == "ollama":
        return data.splitlines(keepends=True)
    if format != "bedrock-converse":
        return list(filter(None, re.split(rb"(?<=\n\n)|(?<=\n\r\n)", data)))
    frames = []
    while data:
        size = int.from_bytes(data[:4]) or len(data)
        frames.append(data[:size])
        data = data[size:]
    return frames


def recorded(path: Path, format: str | None = None) -> Workload:
    """It is read for its text or, if it has only calls, for their names.

    The expected string is from the JSON file beside it. Where that has none, the others must agree with partwise.
    """
    data, decoder = path.read_bytes(), Decoder(format)
    response = assemble([*decoder.feed(data), *decoder.close()])
    if decoder.format is None:
        raise SystemExit(f"{path} is in no format that partwise knows")
    notes = path.with_suffix(".json")
    known = json.loads(notes.read_bytes()) if notes != path and notes.exists() else {}
    if "tool_calls" in known and not known.get("invalid_calls"):
        known["names"] = "".join(call["name"] for call in known["tool_calls"])
    kind = "names" if response.tool_calls and not response.text else "text"
    expected = known.get(kind, string_of(response, kind))
    fails = bool(known.get("error", response.error))
    return Workload(path.stem, decoder.format, kind, _frames(data, decoder.format), expected, fails)


def long_recordings() -> list[Workload]:
    return [recorded(path) for pattern in _LONG for path in sorted((SHARED / "recordings").glob(pattern))]


def replies(format: str) -> tuple[str, list[Workload]]:
    """Every recording of a format or, if there are none, short synthetic replies; and which of the two they are."""
    paths = sorted(path for path in SHARED.glob(f"*/{format}/*") if path.suffix in (".sse", ".ndjson", ".bin"))
    if paths:
        return "recorded", [recorded(path, format) for path in paths]
    answer = replace(synthetic.SAMPLE, text=tokens(3))
    calling = Workload("calls", format, "text", synthetic.frames(format, answer), "".join(answer.text))
    return "synthetic", [calling, *(generated(format, count=count) for count in (1, 5, 10, 20))]
