"""Real servers on loopback: a scripted HTTP/1.1 one that can misbehave, and uvicorn."""

import json
import socket
import struct
import threading
import time
from collections import deque
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import uvicorn

from tests import synthetic

PATIENCE = 20  # seconds; only a failing test waits this long


class Exchange(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        self.body = json.loads(self.rfile.read(int(self.headers.get("content-length", 0))) or b"null")
        self.server.requests.append(self)
        try:
            (self.server.script.popleft() if self.server.script else self.server.default)(self)
        except OSError:
            self.close_connection = True
            self.server.client_left.set()

    do_GET = do_POST

    def begin(self, status=200, **headers):
        self.send_response(status)
        for name, value in {"content_type": "text/event-stream", "transfer_encoding": "chunked", **headers}.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()

    def write(self, *chunks):
        for chunk in chunks:
            self.wfile.write(b"%x\r\n%b\r\n" % (len(chunk), chunk))

    def reply(self, chunks, status=200, **headers):
        self.begin(status, **headers)
        self.wfile.write(b"".join(b"%x\r\n%b\r\n" % (len(chunk), chunk) for chunk in [*chunks, b""]))

    def stall(self):
        """Say nothing until the client goes."""
        self.connection.settimeout(PATIENCE)
        self.close_connection = True
        with suppress(ConnectionError):
            self.connection.recv(1)
        self.server.client_left.set()

    def cut(self):
        self.close_connection = True

    def reset(self):
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.rfile.close()
        self.connection.close()
        self.close_connection = True

    def log_message(self, *arguments):
        pass


class Server(ThreadingHTTPServer):
    """Answers each request with the next function of `script`, or else with `default`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Exchange)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.script, self.requests, self.default = deque(), [], None
        self.client_left = threading.Event()

    def will_reply(self, chunks, status=200, **headers):
        self.script.append(lambda exchange: exchange.reply(chunks, status, **headers))

    def will_stall_after(self, chunks):
        self.script.append(lambda exchange: (exchange.begin(), exchange.write(*chunks), exchange.stall()))

    def handle_error(self, request, address):
        pass  # clients hang up on purpose here

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.005], daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()


@contextmanager
def serving(app):
    """The URL of an ASGI app under uvicorn."""
    listener = socket.create_server(("127.0.0.1", 0))
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="off", timeout_graceful_shutdown=2))
    thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
    thread.start()
    while thread.is_alive() and not server.started:
        time.sleep(0.005)
    try:
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
    finally:
        server.should_exit = True
        thread.join(PATIENCE)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.005)


def wait_for_no_workers():
    wait_until(lambda: not any(thread.name == "partwise-worker" for thread in threading.enumerate()))


class SilentServer(Server):
    """Answers the question `quick`. To any other it says one word, and keeps it in `open` until the client leaves."""

    request_queue_size = 1024

    def __init__(self):
        super().__init__()
        self.open, self.default = set(), self._answer

    def _answer(self, exchange):
        asked, frames = exchange.body["messages"][-1]["content"], synthetic.frames("openai-chat")
        if asked == "quick":
            return exchange.reply(frames)
        exchange.begin()
        exchange.write(*frames[:2])
        self.open.add(asked)
        exchange.stall()
        return self.open.discard(asked)
