"""Ten times the input should take about ten times as long: `python -m benchmarks.scale`."""

import gc
from collections.abc import Callable
from time import perf_counter

from benchmarks.setting import describe
from benchmarks.timing import row, table
from benchmarks.workloads import generated, pieces, tokens
from partwise.codecs import events, request, transforms
from partwise.codecs.assembler import assemble
from partwise.codecs.decoder import Decoder
from partwise.codecs.parts import Message, ToolResult
from tests import synthetic

Job = Callable[[], object]


def decoding(reads: list[bytes]) -> Job:
    def job() -> None:
        decoder = Decoder()
        response = assemble([*(event for read in reads for event in decoder.feed(read)), *decoder.close()])
        if response.error:
            raise SystemExit(response.error.message)

    return job


def huge_frame(format: str) -> Callable[[int], Job]:
    return lambda size: decoding(pieces(synthetic.body(format, synthetic.Answer(text=["x" * size])), 1024))


def blocks(count: int) -> Job:
    calls = [synthetic.Call(f"call_{number}", "save", ['{"a":', "1}"]) for number in range(count)]
    return decoding(synthetic.frames("openai-chat", synthetic.Answer(calls=calls)))


def long_history(turns: int) -> Job:
    turn = assemble(Decoder().feed(synthetic.body("anthropic-messages")))
    results = Message.tool(*(ToolResult(call.tool_call_id, call.tool_name, "low") for call in turn.tool_calls))
    history = [Message.user("Go"), turn.message, results] * turns
    return lambda: [request.encode(history, format) for format in synthetic.FORMATS]


def partial_json(first: str, wrap: str, last: str) -> Callable[[int], Job]:
    def make(count: int) -> Job:
        deltas = [events.ToolInputDelta("c", text) for text in [first, *(wrap % word for word in tokens(count)), last]]

        def job() -> None:
            stage = transforms.PartialJson()
            for delta in deltas:
                stage.feed([delta])

        return job

    return make


CASES: list[tuple[str, int, Callable[[int], Job]]] = [
    ("bytes in one SSE frame, in 1 KiB reads", 50_000_000, huge_frame("openai-chat")),
    ("bytes in one NDJSON record, in 1 KiB reads", 50_000_000, huge_frame("ollama")),
    ("bytes in one AWS message, in 1 KiB reads", 50_000_000, huge_frame("bedrock-converse")),
    ("frames in one read", 100_000, lambda n: decoding([b"".join(generated("openai-chat", count=n).frames)])),
    ("argument deltas", 100_000, lambda n: decoding(generated("anthropic-messages", "arguments", n).frames)),
    ("blocks", 9_000, blocks),
    (f"turns of history, encoded for all {len(synthetic.FORMATS)} formats", 5_000, long_history),
    ("`partial_json` deltas of one string", 200_000, partial_json('{"note":"', "%s", '"}')),
    ("`partial_json` deltas of one array", 200_000, partial_json("[", '{"word":"%s"},', "0]")),
]


def seconds(job: Job) -> float:
    def once() -> float:
        gc.collect()
        began = perf_counter()
        job()
        return perf_counter() - began

    return min(once() for _ in range(3))


if __name__ == "__main__":
    describe()
    table("Scale", "The best of three runs.", "input", "a tenth, ms", "all, ms", "ratio")
    for name, size, make in CASES:
        small, large = seconds(make(size // 10)), seconds(make(size))
        row(f"{size:,} {name}", f"{small * 1000:.0f}", f"{large * 1000:.0f}", f"{large / small:.1f}")
