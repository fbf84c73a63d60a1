import io
import json
import logging
import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress
from unittest import mock

import pytest

from partwise.codecs import history, outputs, parts
from partwise.codecs.parts import Message
from partwise.stream._cli import main
from tests import rich_streams, synthetic
from tests.loopback import PATIENCE
from tests.support import chat, read, sse

COMMAND = [sys.executable, "-m", "partwise.stream"]
BODY = synthetic.body("anthropic-messages")
HOSTILE = sse(chat({"content": "é\x1b]0;owned\x07\x9b2J\r\u202e\n[finish] stop"}, "stop"))


def run(*arguments, input=b""):
    """In this process, which is much quicker. The tests of signals, pipes and terminals start a real one."""
    given = {"stdin": input, "stdout": b"", "stderr": b""}
    pipes = {name: io.TextIOWrapper(io.BytesIO(data)) for name, data in given.items()}
    with mock.patch.multiple(sys, **pipes), mock.patch.object(logging.root, "handlers", []):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as exit:
            status = exit.code
    pipes["stderr"].flush()
    shown, complaint = (pipes[name].buffer.getvalue() for name in ("stdout", "stderr"))
    assert b"Traceback" not in complaint
    return status, shown, complaint.decode()


def on_terminal(*arguments, **environment):
    ours, theirs = pty.openpty()
    inherited = {key: value for key, value in os.environ.items() if key != "NO_COLOR"}
    env = inherited | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"} | environment
    subprocess.run([*COMMAND, *arguments], input=HOSTILE, stdout=theirs, env=env, check=True)
    os.close(theirs)
    shown = b""
    with suppress(OSError), open(ours, "rb", buffering=0) as screen:
        while piece := screen.read(4096):
            shown += piece
    return shown.decode().replace("\r\n", "\n")


def test_pretty_shows_each_kind_of_block_apart():
    status, shown, _ = run("decode", input=rich_streams.body("openai-responses"))
    headings = {line[1:].split("]")[0].split(" ")[0] for line in shown.decode().splitlines() if line.startswith("[")}
    assert (status, b"\x1b" in shown) == (0, False)
    assert headings == {"response", "reasoning", "echo", "tool", "file", "text", "source", "custom", "usage", "finish"}


def test_the_machine_readable_views(tmp_path):
    (file := tmp_path / "reply.sse").write_bytes(BODY)
    expected = read(BODY)
    assert run("decode", file, "--to", "text") == (0, expected.text.encode(), "")
    assert history.loads(run("decode", file, "--from", "anthropic-messages", "--to", "message")[1]) == [
        expected.message
    ]
    content = [json.loads(line)["type"] for line in run("decode", "--to", "content", input=BODY)[1].splitlines()]
    assert content == ["reasoning", "text", "tool-call", "tool-call"]
    for name in ("events", "openai-chat", "anthropic-messages", "sse"):
        assert read(run("decode", file, "--to", name)[1]).text == expected.text


@pytest.mark.parametrize("view", ["pretty", "text", "events", "content", "message", *outputs.OUTPUTS])
def test_a_failed_stream_prints_what_came_and_exits_1(view):
    status, shown, complaint = run("decode", "--to", view, input=sse(chat({"content": "Low"})))
    assert (status, b"Low" in shown, "truncated error" in complaint) == (1, True, True)


@pytest.mark.parametrize(
    "arguments",
    [[], ["decode", "--to", "xml"], ["decode", "no-such-file"], ["decode", "."], ["request", "-", "--to", "gemini"]],
)
def test_a_wrong_call_or_an_unreadable_file_exits_2(arguments):
    status, shown, complaint = run(*arguments, input=b"not JSON")
    assert (status, shown, "error" in complaint) == (2, b"", True)


@pytest.fixture
def interruptible():
    """A shell has its background jobs ignore SIGINT, and their children would inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("ending", ["ctrl-c", "closed pipe"])
def test_it_prints_as_bytes_arrive_and_ends_quietly(ending, interruptible):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*COMMAND, "decode", "--to", "text"], bufsize=0, **pipes) as process:
        process.stdin.write(sse(chat({"content": "Low"})))
        assert process.stdout.read(3) == b"Low"
        if ending == "ctrl-c":
            process.send_signal(signal.SIGINT)
        else:
            process.stdout.close()
            process.stdin.write(sse(chat({"content": " tide"})))
        assert (process.wait(PATIENCE), process.stderr.read()) == (130 if ending == "ctrl-c" else 141, b"")


@pytest.mark.parametrize("view", ["pretty", "text", "events", "message"])
def test_a_models_escapes_are_inert_on_a_terminal_even_an_ascii_one(view):
    shown = on_terminal("decode", "--to", view, NO_COLOR="1")
    assert "owned" in shown and "é" in shown and not set(shown) & set("\x1b\x07\x9b\r\u202e")
    assert on_terminal("decode", "--to", view, PYTHONIOENCODING="ascii").isascii()


def test_a_terminal_gets_colour_and_text_cannot_pass_for_a_heading():
    shown = on_terminal("decode")
    assert "\x1b[32m[text]" in shown and "\n  [finish] stop" in shown


def test_the_demo_plays_both_samples():
    status, shown, _ = run("demo")
    assert (status, shown.count(b"synthetic sample"), shown.count(b"[finish]")) == (0, 2, 2)


def test_request_prints_the_body_and_warns_on_standard_error(tmp_path):
    history.save([Message.user("Hi"), Message.assistant(parts.Thinking("Hm"), "Low")], saved := tmp_path / "h.json")
    (tools := tmp_path / "tools.json").write_text('[{"name": "tide"}]')
    status, shown, complaint = run("request", saved, "--to", "ollama", "--tools", tools)
    assert (status, list(json.loads(shown)), "messages[1].content[0]" in complaint) == (0, ["messages", "tools"], True)
    assert run("request", saved, "--to", "ollama", "--strict")[:2] == (1, b"")


def test_convert_reads_and_writes_each_vocabulary():
    data = b'"Low"'
    for source, target in (("rich", "mcp"), ("mcp", "ai-sdk"), ("ai-sdk", "content"), ("content", "parts")):
        status, data, complaint = run("convert", "--from", source, "--to", target, "--strict", input=data)
        assert (status, json.loads(data), complaint) == (0, [{"type": "text", "text": "Low"}], "")
    lossy = b'{"type":"thinking","text":"Hm"}'
    assert [
        run("convert", "--from", "parts", "--to", "rich", *flag, input=lossy)[0] for flag in ([], ["--strict"])
    ] == [0, 1]
    assert "items[0] is not in the mcp" in run("convert", "--from", "mcp", "--to", "rich", input=lossy)[2]
