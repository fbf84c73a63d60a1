"""The example gateway in a process of its own, since it reads its upstream from the environment."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager

from tests.support import ROOT

KEY = "dummy-key"


@contextmanager
def gateway_to(url, format, model, log, **environment):
    """Yields its URL. What it reports is written to `log`."""
    environment |= {"UPSTREAM_URL": url, "UPSTREAM_FORMAT": format, "UPSTREAM_MODEL": model}
    environment |= {"PATH": os.defpath, "GATEWAY_KEY": KEY}
    with socket.create_server(("127.0.0.1", 0)) as listener, log.open("w") as output:
        options = ["--app-dir", ROOT / "examples", "--fd", str(listener.fileno()), "--log-level", "warning"]
        command = [sys.executable, "-m", "uvicorn", "gateway:app", *options]
        with subprocess.Popen(command, env=environment, pass_fds=[listener.fileno()], stderr=output) as process:
            try:
                yield f"http://127.0.0.1:{listener.getsockname()[1]}"
            finally:
                process.kill()
