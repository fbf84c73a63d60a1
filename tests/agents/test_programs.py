"""Real coding agents, through the example gateway, to a scripted upstream. All are in one network namespace."""

import json
import re
from base64 import b64encode
from itertools import pairwise

import pytest

from partwise.codecs import request
from partwise.stream.testing import ScriptedModel, fail, think
from tests.agents import programs
from tests.codecs.formats._write_request.test_properties import prefix_of
from tests.examples.gateway_process import gateway_to
from tests.vendors import JUDGES

pytestmark = pytest.mark.agents

CLAUDE, GEMINI, CHAT, RESPONSES = "anthropic-messages", "gemini", "openai-chat", "openai-responses"
MODELS = {CLAUDE: "claude-opus-4-8", GEMINI: "gemini-3-pro-preview", CHAT: "synthetic", RESPONSES: "gpt-5.5"}
MAIN = (programs.Codex, programs.CodexWithPatches, programs.Opencode, programs.Pi, programs.GeminiCli)
PAIRS = [
    *((program, format) for format in (CLAUDE, GEMINI, CHAT) for program in MAIN),
    (programs.Codex, RESPONSES),
    (programs.OpencodeAsAnthropic, GEMINI),
    (programs.PiAsAnthropic, CHAT),
    (programs.PiAsResponses, CLAUDE),
]
SUMMARY = "The log has had lines added."


def signature(name):
    return b64encode(f"synthetic signature of {name}".encode()).decode()


class Upstream:
    """Plays its script to the requests that let it call tools. Any other is for a title or a summary."""

    def __init__(self, server, format):
        self.format, self.script, self.asked, self.count = format, [], [], 0
        self.is_full, self.overflows = False, 0
        server.default = self.answer

    def answer(self, exchange):
        body, turn = exchange.body, f"<state_snapshot>{SUMMARY}</state_snapshot>"
        asked = request.decode(body, self.format)
        if asked.tools and asked.options.tool_choice != "none":
            if self.is_full and SUMMARY not in json.dumps(body):
                turn, self.overflows = fail(reason="context-overflow"), self.overflows + 1
            else:
                turn = self.script.pop(0)
                self.asked.append(body)
        reply = ScriptedModel(turn, format=self.format).reply(body)
        self.count += 1  # each model numbers its ids from 1
        frames = [re.sub(rb"(call|scripted)_1", rb"\1_%d" % self.count, frame) for frame in reply]
        exchange.reply(frames, reply.status_code, **reply.headers)

    def will_add(self, line, program):
        self.script.append([think("Add it.", signature=signature(line)), "Adding.", program.append(line)])
        self.script.append([think("It is there.", signature=signature(f"after {line}")), f"Added {line}."])


@pytest.mark.parametrize(("kind", "format"), PAIRS, ids=lambda one: getattr(one, "__name__", one))
def test_an_agent_edits_a_file_and_recovers(kind, format, server, tmp_path):
    upstream, log = Upstream(server, format), tmp_path / "gateway.log"
    with gateway_to(server.url, format, MODELS[format], log) as url, kind(url, tmp_path) as program:

        def check_the_file(text):
            printed = program.log.read_text()[-3000:] + log.read_text()
            assert (program.file.read_text(), upstream.script) == (text, []), printed

        program.file.write_text("zero\n")
        upstream.script.append(fail(reason="rate-limit"))
        for line in ("one", "two"):
            upstream.will_add(line, program)
            program.tell(f"Add the line {line}.")
        check_the_file("zero\none\ntwo\n")
        check_requests(upstream.asked, format, program)
        check_the_log(log.read_text())

        upstream.is_full = True
        upstream.will_add("three", program)
        program.tell("Add the line three.")
        program.after_an_overflow()
        check_the_file("zero\none\ntwo\nthree\n")
        assert upstream.overflows


def check_requests(asked, format, program):
    refused, *answered = asked
    assert (refused, len(answered)) == (answered[0], 4)
    for body in answered if format != program.protocol else ():  # a client's own fields pass through
        JUDGES[format](body)
    for earlier, later in pairwise(list(prefix_of(body)) for body in answered):
        assert later[: len(earlier)] == earlier
    last = json.dumps(answered[-1])
    counts = [last.count(signature(name)) for name in ("one", "two", "after one")]
    assert (counts, "partwise.v1." in last) == ([1, 1, program.signs_last_answer], False)
    assert format != CLAUDE or "cache_control" in json.dumps(answered[-1]["messages"][-1])


def check_the_log(log):
    """It has the 429, and at most the settings that the upstream's model lacks."""
    lines = [line for line in log.splitlines() if not re.search(r"options\.(reasoning|parallel_tool_calls): ", line)]
    assert len(lines) == 1 and "HTTP 429" in lines[0], log
