"""The real coding agents: how each is pointed at a gateway, how it is run, and which of its tools edits a file."""

import json
import os
import shutil
import signal
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from partwise.stream.testing import call
from tests.agents.namespace import is_isolated
from tests.examples.gateway_process import KEY

MODULES = Path(__file__).parent / "node_modules"
PATIENCE = 300  # seconds; only a failing test waits this long
FILE = "log.txt"


class Program(ExitStack):
    """One conversation, in a fresh HOME and an otherwise empty environment."""

    protocol: str
    signs_last_answer = True  # whether it brings back the signature of an answer that has no call

    def __init__(self, url, folder):
        super().__init__()
        self.home, self.project, self.log = folder / "home", folder / "project", folder / "printed.txt"
        self.home.mkdir()
        self.project.mkdir()
        self.file, self.has_begun = self.project / FILE, False
        path = f"{Path(shutil.which('node')).parent}:/usr/bin:/bin"
        noon = f"Etc/GMT{time.gmtime().tm_hour - 12:+d}"  # the date is in their prompts, which midnight would change
        self.environment = {"PATH": path, "HOME": str(self.home), "TZ": noon, "GATEWAY_KEY": KEY, **self.set_up(url)}

    def write(self, name, content):
        (self.home / name).parent.mkdir(parents=True, exist_ok=True)
        (self.home / name).write_text(content if isinstance(content, str) else json.dumps(content))

    @contextmanager
    def running(self, command, **streams):
        assert is_isolated(), "the coding agents call home, so run them with `make test-agents`"
        with self.log.open("a") as log:  # not a pipe, which a program's children would hold open
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log} | streams
            process = subprocess.Popen(command, cwd=self.project, env=self.environment, process_group=0, **streams)

        def end():
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

        (watch := threading.Timer(PATIENCE, end)).start()
        with process:
            try:
                yield process
            finally:
                watch.cancel()
                end()

    def tell(self, prompt):
        """One turn of the user's, in a process of its own that takes up the saved conversation."""
        with self.running(self.command(prompt)) as process:
            process.wait()
        self.has_begun = True

    def after_an_overflow(self):
        """What its user must do before it goes on. Most shorten the conversation and try again by themselves."""


class Codex(Program):
    """With its default model, whose tools take JavaScript and are declared in an input item."""

    protocol, model = "openai-responses", ""

    def set_up(self, url):
        self.write(
            ".codex/config.toml",
            f"""{self.model}
            model_provider = "gateway"
            model_auto_compact_token_limit = 150000
            web_search = "disabled"
            check_for_update_on_startup = false
            approval_policy = "never"
            sandbox_mode = "danger-full-access"
            analytics.enabled = false
            feedback.enabled = false
            features.plugins = false
            features.apps = false
            [model_providers.gateway]
            name = "gateway"
            base_url = "{url}/v1"
            env_key = "GATEWAY_KEY"
            wire_api = "responses"
            """,
        )
        return {}

    def command(self, prompt):
        resume = ["resume", "--last"] * self.has_begun
        return [MODULES / ".bin/codex", "exec", "--json", "--skip-git-repo-check", *resume, prompt]

    def append(self, line):
        return call("functions__exec", {"input": f'await tools.exec_command({{cmd: "echo {line} >> {FILE}"}})'})

    def after_an_overflow(self):
        """It compacts at the next turn, if its window less all the tokens that it has used is above its limit."""
        assert "context window" in self.log.read_text()
        self.tell("Go on.")


class CodexWithPatches(Codex):
    model = 'model = "gpt-5.5"'

    def append(self, line):
        patch = f"*** Begin Patch\n*** Update File: {FILE}\n@@\n+{line}\n*** End Patch\n"
        return call("apply_patch", {"input": patch})


class Opencode(Program):
    protocol, package, signs_last_answer = "openai-chat", "@ai-sdk/openai-compatible", False
    name = "google"  # under any other, it reads the signature on a call and does not send it back

    def set_up(self, url):
        provider = {"npm": self.package, "options": {"baseURL": f"{url}/v1", "apiKey": "{env:GATEWAY_KEY}"}}
        provider["models"] = {"any": {"reasoning": True, "limit": {"context": 200_000, "output": 32_000}}}
        config = {"provider": {self.name: provider}, "model": f"{self.name}/any", "small_model": f"{self.name}/any"}
        unwanted = ("AUTOUPDATE", "MODELS_FETCH", "DEFAULT_PLUGINS", "LSP_DOWNLOAD")
        switches = {f"OPENCODE_DISABLE_{name}": "1" for name in unwanted}
        return {"OPENCODE_CONFIG_CONTENT": json.dumps(config), "OPENCODE_PURE": "1", **switches}

    def command(self, prompt):
        # Without its install script, the package's own command is only a stub. The baseline build suits any x86.
        builds = [path for path in MODULES.glob("opencode-linux-*/bin/opencode") if "musl" not in path.parts[-3]]
        binary = max(builds, key=lambda path: "baseline" in path.parts[-3])
        return [binary, "run", "--format", "json", *["--continue"] * self.has_begun, prompt]

    def append(self, line):
        return call("bash", {"command": f"echo {line} >> {FILE}", "description": "Adds a line"})


class OpencodeAsAnthropic(Opencode):
    protocol, package, name, signs_last_answer = "anthropic-messages", "@ai-sdk/anthropic", "gateway", True


class Pi(Program):
    protocol, api, path, signs_last_answer = "openai-chat", "openai-completions", "/v1", False

    def set_up(self, url):
        provider = {"baseUrl": url + self.path, "api": self.api, "apiKey": "GATEWAY_KEY"}
        provider["models"] = [{"id": "any", "reasoning": True}]
        self.write(".pi/agent/models.json", {"providers": {"gateway": provider}})
        self.write(".pi/agent/settings.json", {"compaction": {"keepRecentTokens": 1}})  # or so little is all kept
        return {"PI_OFFLINE": "1", "PI_TELEMETRY": "0"}

    def command(self, prompt):
        options = ["--provider", "gateway", "--model", "any", "--mode", "json", *["-c"] * self.has_begun]
        return [MODULES / ".bin/pi", *options, "-p", prompt]

    def append(self, line):
        return call("bash", {"command": f"echo {line} >> {FILE}"})


class PiAsAnthropic(Pi):
    protocol, api, path, signs_last_answer = "anthropic-messages", "anthropic-messages", "", True


class PiAsResponses(Pi):
    protocol, api, signs_last_answer = "openai-responses", "openai-responses", True


class GeminiCli(Program):
    """It saves a conversation without any signature. So one process has all turns, told as an editor tells them."""

    protocol, signs_last_answer = "gemini", False
    start = (MODULES / ".bin/gemini", "--yolo", "-m", "gemini-3-pro-preview")

    def set_up(self, url):
        self.configure()
        return {"GOOGLE_GEMINI_BASE_URL": url, "GEMINI_API_KEY": KEY, "GEMINI_CLI_TRUST_WORKSPACE": "true"}

    def configure(self, **model):
        settings = {
            "security": {"auth": {"selectedType": "gemini-api-key"}},
            "general": {"enableAutoUpdate": False, "enableAutoUpdateNotification": False},
            "privacy": {"usageStatisticsEnabled": False},
            "telemetry": {"enabled": False},
            "model": model,
        }
        self.write(".gemini/settings.json", settings)

    def ask(self, method, **params):
        """One request of the Agent Client Protocol, and its response."""
        request = {"jsonrpc": "2.0", "id": method, "method": method, "params": params}
        print(json.dumps(request), file=self.process.stdin, flush=True)
        for line in self.process.stdout:
            if line.startswith("{") and (response := json.loads(line)).get("id") == method:
                return response
        raise AssertionError(f"gemini-cli ended without answering {method}")

    def tell(self, prompt):
        if not self.has_begun:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            self.process, self.has_begun = self.enter_context(self.running([*self.start, "--acp"], **pipes)), True
            self.ask("initialize", protocolVersion=1, clientCapabilities={})
            self.session = self.ask("session/new", cwd=str(self.project), mcpServers=[])["result"]["sessionId"]
        self.response = self.ask("session/prompt", sessionId=self.session, prompt=[{"type": "text", "text": prompt}])

    def append(self, line):
        return call("run_shell_command", {"command": f"echo {line} >> {FILE}"})

    def after_an_overflow(self):
        """No error makes it compress, but only a share of Gemini's window, which its user can lower."""
        assert "exceeds the maximum number of tokens" in self.response["error"]["message"]
        self.close()
        self.configure(compressionThreshold=0.0001)
        with self.running([*self.start, "--resume", "latest", "-p", "Go on."]) as process:
            process.wait()
