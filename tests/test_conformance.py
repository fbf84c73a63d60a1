"""The recorded provider streams, which live beside the checkout and are no part of it."""

import json
import os
import subprocess
import sys

import pytest

from partwise.codecs import parts, request
from partwise.codecs._trust.distrust import sanitize_message
from partwise.codecs.assembler import assemble
from partwise.codecs.loss import Losses
from tests.codecs.test_fast_paths import check_fast_agrees_with_general
from tests.codecs.test_fast_requests import COMMON, check_agreement
from tests.support import ROOT, run_decoder
from tests.synthetic import FORMATS
from tests.vendors import JUDGES

SHARED = ROOT.parent / "shared"
pytestmark = pytest.mark.skipif(
    not (SHARED / "conformance.py").exists() and not os.environ.get("PARTWISE_REQUIRE_CONFORMANCE"),
    reason="the recordings are not part of the project, and ../shared/conformance.py is not here",
)
SCRIPTS = {
    "conformance": ["conformance.py", "--checks", "decode,splits,detect,replay,vectors"],
    "interactions": ["conformance.py", "--checks", "decode,splits,detect,replay", "--root", SHARED / "interactions"],
    "round trip": ["round_trip.py"],
    "round trip of gemini": ["round_trip.py", "--format", "gemini"],
    "faults": ["faults.py"],
    "more faults": [
        "more_faults.py",
        "twice_",
        "bound_",
        "durable_",
        "model_",
        "reason_",
        "gateway_",
    ],  # its cases, by prefix
    "later faults": [
        "later_faults.py",
        "threads_",
        "posted_",
        "unasked_",
        "steer_",
        "shorten_",
        "answer_",
        "typed_",
        "options_",
    ],
}


def recordings(format):
    paths = [*SHARED.glob(f"recordings/**/{format}/*"), *SHARED.glob(f"interactions/{format}/*")]
    found = [path for path in sorted(paths) if path.suffix not in (".json", ".next")]
    assert found
    return found


@pytest.mark.parametrize("script", SCRIPTS.values(), ids=SCRIPTS)
def test_a_shared_script_finds_nothing_wrong(script):
    run = subprocess.run([sys.executable, SHARED / script[0], *script[1:]], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize("format", sorted(COMMON.keys() & FORMATS))
def test_the_shortcuts_agree_on_real_requests(format):
    lines = (SHARED / "client-requests" / f"{format}.jsonl").read_bytes().splitlines()
    assert lines
    for line in lines:
        check_agreement(json.loads(line)["body"], format)


@pytest.mark.parametrize("format", FORMATS)
def test_fast_paths_agree_on_the_recordings(format):
    for path in recordings(format):
        check_fast_agrees_with_general(path.read_bytes(), format)


@pytest.mark.parametrize("format", FORMATS)
def test_a_recorded_turn_is_accepted_by_every_other_vendors_types(format):
    for path in recordings(format):
        turn = assemble(run_decoder([path.read_bytes()], format)).message
        for target in set(FORMATS) - {format}:
            JUDGES[target](request.encode([parts.Message.user("Hi"), turn, parts.Message.user("Go on")], target).body)


@pytest.mark.parametrize("format", FORMATS)
def test_every_recorded_echo_survives_being_posted_back(format):
    for path in recordings(format):
        for turn in assemble(run_decoder([path.read_bytes()], format)).messages:
            assert sanitize_message(turn, Losses(strict=True), from_a_response=True) == turn, path
