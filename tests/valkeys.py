"""Real Valkey servers on loopback, alone or as a cluster."""

import random
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

SLOTS = 16384


def free_port():
    """Below the ports that the system hands out, so that none takes it while its server restarts."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port := random.SystemRandom().randrange(20000, 30000)))
            return port


def until(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "a server did not get ready"
        time.sleep(0.01)


class Node:
    """One server, which keeps its data in `folder` through a restart."""

    def __init__(self, folder, *options):
        self.port, self.folder, self.options = free_port(), Path(folder), options
        self.url = f"redis://127.0.0.1:{self.port}"
        self.folder.mkdir(exist_ok=True)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.kill()

    def start(self):
        settings = ["--bind", "127.0.0.1", "--port", self.port, "--save", "", "--appendonly", "yes", *self.options]
        command = ["valkey-server", *map(str, settings)]
        self.process = subprocess.Popen(command, cwd=self.folder, stdout=subprocess.DEVNULL)
        try:
            until(self._answers)
        except BaseException:
            self.kill()
            raise

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _answers(self):
        import valkey

        try:
            return self("PING")
        except valkey.AuthenticationError:
            return True
        except valkey.ConnectionError:
            return False

    def __call__(self, *command):
        import valkey

        with valkey.Valkey("127.0.0.1", self.port, decode_responses=True, socket_timeout=10) as client:
            return client.execute_command(*command)


@contextmanager
def running(folder, count):
    """One plain server, or a cluster of several. Both are a list of nodes."""
    with ExitStack() as stack:
        buses = [free_port() for _ in range(count)]
        settings = [("--cluster-enabled", "yes", "--cluster-port", bus) if count > 1 else () for bus in buses]
        nodes = [stack.enter_context(Node(Path(folder, str(at)), *settings[at])) for at in range(count)]
        if count > 1:
            for at, node in enumerate(nodes):
                node("CLUSTER", "SET-CONFIG-EPOCH", at + 1)
                node("CLUSTER", "ADDSLOTSRANGE", at * SLOTS // count, (at + 1) * SLOTS // count - 1)
            for at, node in enumerate(nodes):
                for other, bus in zip(nodes[:at], buses, strict=False):
                    node("CLUSTER", "MEET", "127.0.0.1", other.port, bus)
            until_whole(nodes)
        yield nodes


def until_whole(nodes):
    until(lambda: len(nodes) == 1 or all("cluster_state:ok" in node("CLUSTER", "INFO") for node in nodes))
