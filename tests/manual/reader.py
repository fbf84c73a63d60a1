"""A reader's machine: an installed wheel, an empty folder, and every vendor's client pointed at one loopback server."""

import fcntl
import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx

from tests import synthetic
from tests.loopback import PATIENCE
from tests.support import ROOT

ANSWER = synthetic.Answer(text=["The ferry ", "leaves at 16:45."])  # of every provider, to every request
_FORMATS = {
    "/chat/completions": "openai-chat",
    "/responses": "openai-responses",
    "/messages": "anthropic-messages",
    ":streamGenerateContent": "gemini",
    ":generateContent": "gemini",
    "/interactions": "gemini-interactions",
    "/api/chat": "ollama",
    "/converse-stream": "bedrock-converse",
}
_CONTENT_TYPES = {"ollama": "application/x-ndjson", "bedrock-converse": "application/vnd.amazon.eventstream"}
_FOR_PIP = dict(os.environ)  # it needs the certificates that the tests do without


def install(folder):
    """The Python of an environment with partwise's wheel. Of the workers that share `folder`, the first makes it."""
    folder.mkdir(exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "done").exists():
            _build(folder)
            (folder / "done").touch()
    return folder / "venv" / "bin" / "python"


def _build(folder):
    def python(*arguments):
        done = subprocess.run([sys.executable, "-m", *arguments], cwd=folder, env=_FOR_PIP, capture_output=True)
        assert done.returncode == 0, (done.stdout + done.stderr).decode()

    source = folder / "source"  # a copy, since setuptools would keep deleted modules in the checkout's build/
    for name in ("codecs", "stream"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    python("pip", "wheel", "--no-deps", "--wheel-dir", "dist", source)
    python("venv", "--without-pip", "venv")
    python("pip", "--python", folder / "venv/bin/python", "install", "--no-deps", *folder.glob("dist/*.whl"))
    (packages,) = folder.glob("venv/lib/*/site-packages")
    shutil.copy(Path(__file__).with_name("guard.py"), packages / "manual_guard.py")
    # The .pth files of a folder that is named here are not read, so the editable install stays out.
    others = [path for path in sys.path if path.endswith(("site-packages", "dist-packages"))]
    (packages / "manual.pth").write_text("\n".join([*others, "import manual_guard", ""]))


def _answer(exchange):
    path = exchange.path.partition("?")[0]
    format = next((format for end, format in _FORMATS.items() if path.endswith(end)), None)
    if format is None:
        exchange.reply([b'{"error": {"message": "The test has no such route."}}'], 404, content_type="application/json")
    elif exchange.body.get("stream") or "stream" in path:
        exchange.reply(synthetic.frames(format, ANSWER), content_type=_CONTENT_TYPES.get(format, "text/event-stream"))
    else:
        exchange.reply([synthetic.dumps(synthetic.unstreamed(format, ANSWER))], content_type="application/json")


class Reader:
    def __init__(self, python, home, server):
        self.python, self.home, self.provider = python, home, server
        self.folder = home / "project"
        self.folder.mkdir()
        server.default = _answer
        keys = ("OPENAI", "AZURE_OPENAI", "ANTHROPIC", "GEMINI", "OPENROUTER")
        addresses = ("AZURE_OPENAI_ENDPOINT", "ANTHROPIC_BASE_URL", "GOOGLE_GEMINI_BASE_URL", "OLLAMA_HOST")
        # Nothing else is inherited, so no client finds a real key, a proxy or a profile.
        self.environment = {
            **{name: os.environ[name] for name in ("PATH", "SSL_CERT_FILE", "LD_LIBRARY_PATH") if name in os.environ},
            **{f"{name}_API_KEY": "dummy" for name in keys},
            **dict.fromkeys(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), "dummy"),
            **dict.fromkeys((*addresses, "AWS_ENDPOINT_URL"), server.url),
            **dict.fromkeys(("AWS_EC2_METADATA_DISABLED", "NO_GCE_CHECK"), "true"),
            "OPENAI_BASE_URL": f"{server.url}/v1",
            "HOME": str(home),
            "PYTHONUTF8": "1",
            "MANUAL_PORT": str(server.server_port),
        }

    def run(self, code):
        """The program's exit status, stderr and stdout."""
        (program := self.home / "program.py").write_text(code, encoding="utf-8")
        done = subprocess.run(
            [self.python, program],
            cwd=self.folder,
            env=self.environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            timeout=3 * PATIENCE,
        )
        return done.returncode, done.stderr, done.stdout

    @contextmanager
    def serving(self, code, target, may_log=False):
        """A client of the program under uvicorn, which must write nothing to stderr unless it `may_log`."""
        (self.folder / f"{target.partition(':')[0]}.py").write_text(code, encoding="utf-8")
        with socket.create_server(("127.0.0.1", 0)) as listener, open(self.home / "stderr", "w+") as stderr:
            url, fd = f"http://127.0.0.1:{listener.getsockname()[1]}", listener.fileno()
            command = [self.python, "-m", "uvicorn", target, "--fd", str(fd), "--log-level", "warning"]
            process = subprocess.Popen(command, cwd=self.folder, env=self.environment, stderr=stderr, pass_fds=[fd])
            listener.close()  # so that a request fails at once if the program has died
            try:
                with httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False) as client:
                    yield client
            finally:
                process.send_signal(signal.SIGINT)
                try:
                    process.wait(PATIENCE)
                finally:
                    process.kill()
                stderr.seek(0)
                said = stderr.read()
                assert not said or (may_log and "Traceback" not in said), said
