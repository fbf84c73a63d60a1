"""A long agent history, encoded for its next step."""

import json
from argparse import Namespace

from benchmarks.timing import check, race, row, table
from benchmarks.workloads import tokens
from partwise.codecs import request
from partwise.codecs.assembler import assemble
from partwise.codecs.decoder import Decoder
from partwise.codecs.parts import Message, ToolResult
from tests import synthetic

TURNS = 200
_TURNS_A_TASK = 10  # one of them answers the user, who then asks again
_SCHEMA = {
    "type": "object",
    "properties": {
        "harbour": {"type": "string", "description": "The harbour's name."},
        "days": {"type": "integer", "description": "How far ahead to look.", "minimum": 1},
        "units": {"type": "string", "enum": ["metric", "nautical"]},
    },
    "required": ["harbour"],
}
TOOLS = [request.ToolDefinition(f"look_up_{n}", "".join(tokens(25, n)), _SCHEMA) for n in range(12)]


def _prose(words: int, label: str) -> str:
    return f"{label}:{''.join(tokens(words))}"


def _answer(turn: int) -> synthetic.Answer:
    count = 0 if turn % _TURNS_A_TASK == _TURNS_A_TASK // 2 else 1 + (turn % 4 == 0)
    calls = [
        synthetic.Call(f"call_{turn}_{n}", TOOLS[(turn + n) % 12].name, [f'{{"harbour":"Pier {turn}-{n}","days":3}}'])
        for n in range(count)
    ]
    signature = synthetic.signature(f"{turn:0300}")
    return synthetic.Answer(
        [_prose(20, f"text {turn}")], [_prose(60, f"thought {turn}")], signature, calls, f"{turn:029}"
    )


def conversation(format: str, turns: int = TURNS) -> tuple[list[Message], list[str]]:
    """A history decoded from the format's own streams, and the strings that its request must have."""
    history, wanted = [Message.system(_prose(200, "rules")), Message.user(_prose(30, "task"))], []
    for turn in range(turns):
        answer, decoder = _answer(turn), Decoder(format)
        response = assemble([*decoder.feed(synthetic.body(format, answer)), *decoder.close()])
        results = [
            ToolResult(call.tool_call_id, call.tool_name, _prose(80, f"result {turn}-{n}"))
            for n, call in enumerate(response.tool_calls)
        ]
        history += [response.message, Message.tool(*results) if results else Message.user(_prose(30, "task"))]
        wanted += [*answer.text, *(result.content for result in results)]
        wanted += [call.input["harbour"] for call in answer.calls]
        wanted += [answer.signature] if format != "ollama" else []  # which has no signatures
    return history, [*wanted, *(tool.description for tool in TOOLS)]


async def _measure(format: str, rounds: int) -> None:
    history, wanted = conversation(format)

    async def encode() -> request.Encoded:
        return request.encode(history, format, tools=TOOLS)

    encoded = await encode()
    text = json.dumps(encoded.body, ensure_ascii=False)
    check("request.encode", f"what {format} lacks", [string for string in wanted if string not in text], [])
    check("request.encode", f"the warnings for {format}", encoded.warnings, [])
    check("request.encode", f"{format}, the second time", await encode(), encoded)

    async def dumps() -> str:
        return json.dumps(encoded.body)

    ours, theirs = (await race({"encode": encode, "dumps": dumps}, rounds)).values()
    row(format, len(text.encode()) // 1024, f"{ours / 1000:.2f}", f"{theirs / 1000:.2f}", f"{ours / theirs:.1f}x")


async def run(options: Namespace) -> None:
    note = (
        f"{TURNS} synthetic turns of signed reasoning, text, calls and results, with {len(TOOLS)} tools. The same"
        " messages are encoded again and again, as an agent's are. `json.dumps` is given the finished body."
    )
    table("A long history", note, "format", "body, KiB", "request.encode, ms", "json.dumps, ms", "encode over dumps")
    for format in synthetic.FORMATS:
        await _measure(format, options.rounds)
