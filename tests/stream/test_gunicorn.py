"""Many users of one Django site under a real gunicorn, with threads and with forked workers."""

import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import pytest

from partwise import decode_sync
from tests.loopback import PATIENCE, SilentServer, wait_until
from tests.support import ROOT

pytestmark = pytest.mark.skipif(os.name != "posix", reason="gunicorn needs fork")
KINDS = {"threads": (["--threads=64"], 60), "prefork": (["--workers=3"], 2)}  # and how many streams to leave open


@pytest.mark.parametrize(("arguments", "silent_count"), KINDS.values(), ids=KINDS)
def test_chats_pass_silent_streams_and_leave_no_thread_or_connection(arguments, silent_count, tmp_path):
    with ExitStack() as stack:
        model = stack.enter_context(SilentServer())
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=256))
        command = [sys.executable, "-m", "gunicorn", "--preload", f"--bind=fd://{listener.fileno()}", *arguments]
        environment = os.environ | {"MODEL_URL": model.url, "DATABASE": str(tmp_path / "db"), "HOME": str(tmp_path)}
        gunicorn = stack.enter_context(
            subprocess.Popen(
                [*command, "--graceful-timeout=1", "tests.stream.wsgi_site"],
                cwd=ROOT,
                env=environment,
                pass_fds=[listener.fileno()],
            )
        )
        stack.callback(gunicorn.terminate)
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        site = stack.enter_context(httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False))

        with ExitStack() as pages:
            for number in range(silent_count):
                pages.enter_context(site.stream("GET", f"/silent?ask=q{number}"))
            wait_until(lambda: len(model.open) == silent_count)
            with ThreadPoolExecutor(4) as pool:
                replies = pool.map(site.get, ["/chat", "/chat?async", "/chat?rendered", "/chat?async&rendered"] * 3)
                assert {decode_sync([reply.content]).collect().text for reply in replies} == {"Done."}
        assert len(model.requests) == silent_count + 12 * 3
        wait_until(lambda: not model.open)
        wait_until(lambda: all(site.get("/left").json() == {"threads": [], "connections": 0} for _ in range(9)))
