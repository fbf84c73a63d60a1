"""The benchmarks still run, and refuse a wrong answer. No time is asserted."""

import asyncio
import subprocess
import sys
from argparse import Namespace
from dataclasses import replace

import pytest

from benchmarks import history, layers, readers, short, stages, step, transcript, translation, workloads
from tests import synthetic
from tests.support import ROOT


def test_the_benchmarks_need_no_tool_of_the_tests():
    program = "import sys; sys.modules.update(pytest=None, hypothesis=None); import benchmarks.__main__"
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)


@pytest.mark.parametrize("format", synthetic.FORMATS)
@pytest.mark.parametrize(("kind", "expected"), [("text", "In Bodø."), ("names", "tidetide")])
def test_partwise_and_the_hand_written_loop_read_the_same(format, kind, expected):
    answer = replace(synthetic.SAMPLE, text=["In ", "Bodø."])
    workload = workloads.Workload("sample", format, kind, synthetic.frames(format, answer), expected)
    assert asyncio.run(short.obstacle(workload)) is None


@pytest.mark.parametrize("reader", [readers.partwise, readers.loop, readers.official])
def test_a_wrong_answer_stops_the_benchmark(reader):
    workload = replace(workloads.generated("openai-chat", count=3), expected="something else")
    with pytest.raises(SystemExit, match="it is wrong on openai-chat text"):
        asyncio.run(readers.checked(workload, "live", {"it": reader(workload)}))


@pytest.mark.parametrize(("section", "rows"), [(short, 7), (history, 7), (stages, 4), (layers, 16)])
def test_a_section_prints_its_rows_without_recordings(section, rows, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(workloads, "SHARED", tmp_path)
    monkeypatch.setattr("benchmarks.timing.tidy", lambda: None)  # it would freeze the other tests' objects
    asyncio.run(section.run(Namespace(rounds=0)))
    lines = capsys.readouterr().out.splitlines()
    assert sum(line.startswith(tuple(f"| {format}" for format in synthetic.FORMATS)) for line in lines) == rows


@pytest.mark.parametrize(
    ("section", "rows"), [(step.run, 4), (step.run_long, 2), (translation.run_requests, len(translation.POSTED))]
)
def test_each_agent_and_gateway_sends_the_whole_transcript(section, rows, monkeypatch, capsys):
    monkeypatch.setattr(transcript, "TURNS", 3)
    monkeypatch.setattr(step, "LENGTHS", (2, 4))
    monkeypatch.setattr("benchmarks.timing.tidy", lambda: None)
    asyncio.run(section(Namespace(rounds=0, frameworks=False)))
    assert capsys.readouterr().out.count("\n| ") == 1 + rows


@pytest.mark.parametrize(
    ("whole", "changed"), [(b'"signature":"', b'"signature":"x'), (b'"required"', b'"x"'), (b'"stream"', b'"x"')]
)
def test_a_wrong_request_stops_the_benchmark(whole, changed):
    sent = synthetic.dumps(transcript.body(2))
    transcript.check_request("it", sent, 2)
    with pytest.raises(SystemExit, match="it is wrong on"):
        transcript.check_request("it", sent.replace(whole, changed), 2)
