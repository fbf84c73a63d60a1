"""examples/chat as real processes, and a provider for it whose answers a test can hold in the middle."""

import os
import socket
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing

import httpx

from partwise.stream.testing import ScriptedModel, call, think
from tests.support import ROOT

PATIENCE = 60  # seconds; only a failing test waits this long
OFFER = [think("Two are travelling."), "Shall I book?", call("book", {"departure": "16:45", "seats": 2})]


class Worker:
    def __init__(self, folder, app="chat.app:app", **settings):
        self.database = folder / "chat.sqlite"
        clean = {key: value for key, value in os.environ.items() if not key.startswith(("UPSTREAM_", "CHAT_"))}
        with socket.create_server(("127.0.0.1", 0)) as listener:
            self.url = f"http://127.0.0.1:{listener.getsockname()[1]}"
            options = ["--app-dir", ROOT / "examples", "--log-level", "warning", "--fd", str(listener.fileno())]
            self.process = subprocess.Popen(
                [sys.executable, "-m", "uvicorn", app, *options],
                cwd=ROOT,
                env=clean | settings | {"CHAT_DB": str(self.database)},
                pass_fds=[listener.fileno()],
            )

    def __enter__(self):
        try:
            httpx.get(f"{self.url}/api/chat/none", timeout=PATIENCE)  # waits in the socket's queue until it is up
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *exception):
        self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def query(self, sql, *values):
        with closing(sqlite3.connect(self.database)) as connection, connection:
            return connection.execute(sql, values).fetchall()

    def bookings(self, chat):
        return self.query("SELECT departure, seats FROM bookings WHERE chat = ?", chat)


def will_say(server, turn, hold_at=None):
    """Script the provider's next answer. It waits before the word `hold_at` until the returned event is set."""
    frames, go_on = list(ScriptedModel(turn, format="anthropic-messages").reply({})), threading.Event()

    def answer(exchange):
        exchange.begin()
        for frame in frames:
            if hold_at and hold_at.encode() in frame:
                go_on.wait(2 * PATIENCE)
            exchange.write(frame)
        exchange.write(b"")

    server.script.append(answer)
    return go_on
