"""What the benchmarks read: generated answers, and recordings."""

import random
import re
from dataclasses import dataclass
from pathlib import Path

from partwise.codecs.decoder import Decoder
from tests import synthetic

BULK_BYTES = 64 * 1024
_WORDS = [
    "the",
    "tide",
    "turns",
    "at",
    "half",
    "past",
    "four",
    "and",
    "a",
    "ferry",
    "leaves",
    "from",
    "Bodø",
    "harbour",
    "when",
    "wind",
    "allows",
    "it",
    "to",
    "sail",
]


@dataclass
class Workload:
    name: str
    format: str
    kind: str  # "text", "reasoning" or "arguments": the string that every reader must come out with
    frames: list[bytes]

    def reads(self, mode: str) -> list[bytes]:
        return self.frames if mode == "live" else pieces(b"".join(self.frames), BULK_BYTES)


def pieces(data: bytes, size: int) -> list[bytes]:
    return [data[at : at + size] for at in range(0, len(data), size)]


def tokens(count: int, seed: int = 0) -> list[str]:
    words = random.Random(seed).choices(_WORDS, k=count)
    return [f" {word}" + ("." if number % 12 == 11 else "") for number, word in enumerate(words)]


def generated(format: str, kind: str = "text", count: int = 2000) -> Workload:
    if kind == "arguments":
        answer = synthetic.Answer(calls=[synthetic.Call("call_1", "save", ['{"note":"', *tokens(count), '"}'])])
    else:
        answer = synthetic.Answer(**{"text": ["Done."], kind: tokens(count)})
    return Workload(f"{format} {kind}", format, kind, synthetic.frames(format, answer))


def recorded(path: Path) -> Workload:
    data = path.read_bytes()
    decoder = Decoder()
    decoder.feed(data)
    if decoder.format is None:
        raise SystemExit(f"{path} is in no format that partwise knows")
    if path.suffix == ".bin":
        frames = []
        while data:
            size = int.from_bytes(data[:4])
            frames.append(data[:size])
            data = data[size:]
    else:
        frames = data.splitlines(keepends=True) if data.startswith(b"{") else re.split(rb"(?<=\n\n)|(?<=\n\r\n)", data)
    return Workload(path.stem, decoder.format, "text", list(filter(None, frames)))
