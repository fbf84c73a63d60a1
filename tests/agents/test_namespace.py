import subprocess
import sys

import pytest

from tests.agents.namespace import is_isolated
from tests.support import ROOT


def test_where_no_namespace_can_be_made_nothing_runs_and_the_reason_is_given(tmp_path):
    command = [sys.executable, "-m", "tests.agents.namespace", sys.executable, "-c", "print('ran')"]
    done = subprocess.run(command, cwd=ROOT, env={"PATH": str(tmp_path)}, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert "only in a network namespace" in done.stderr and "was not found" in done.stderr


@pytest.mark.agents
def test_the_agents_have_nothing_but_loopback():
    assert is_isolated()
