import json
import os
import subprocess
import sys

from partwise.stream.testing import call
from tests.examples.chat_workers import PATIENCE, will_say
from tests.support import ROOT


def talk(model, folder, typed):
    clean = {key: value for key, value in os.environ.items() if not key.startswith("UPSTREAM_")}
    command = [sys.executable, ROOT / "examples" / "terminal_agent.py"]
    settings = {"cwd": folder, "env": clean | {"UPSTREAM_URL": model.url}, "timeout": PATIENCE}
    return subprocess.check_output(command, input=typed, text=True, **settings)


def test_it_asks_before_it_writes_stays_in_its_folder_and_goes_on_in_a_new_process(model, tmp_path):
    will_say(model, [call("read", {"path": ".."}, id="a"), call("write", {"path": "log", "text": "Calm."}, id="b")])
    will_say(model, "Written.")
    will_say(model, "Yes.")
    assert "Written." in talk(model, tmp_path, "Write the log.\ny\n")
    assert ("Yes." in talk(model, tmp_path, "Done?\n"), (tmp_path / "log").read_text()) == (True, "Calm.")
    sent = json.dumps(model.requests[2].body)
    assert [text in sent for text in ("outside the folder", "5 characters written", "Done?", "cache_control")] == [
        True
    ] * 4
