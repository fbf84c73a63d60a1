"""The package as a new user gets it, outside the checkout."""

import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

USER_PROGRAM = """
from collections.abc import AsyncIterator
from typing import Any, assert_type

from partwise.codecs import content, events, history, mcp, parts, request
from partwise.codecs.convert import convert
from partwise.stream import StreamError, agent, aio, decode, decode_as, decode_sync, stages


async def louder(stream: AsyncIterator[events.Event]) -> AsyncIterator[events.Event]:
    async for event in stream:
        yield events.TextDelta(event.id, event.delta.upper()) if isinstance(event, events.TextDelta) else event


async def send(body: dict[str, Any]) -> list[bytes]:
    return []


async def main(source: object) -> None:
    messages = [parts.Message.user("Hi", parts.Image.from_url("u").with_cache_control(parts.CacheControl()))]
    try:
        async with decode(source) | stages.think_tags() | louder | stages.Meter() as stream:
            async for event in stream:
                assert_type(event, events.Event)
    except StreamError as error:
        assert_type(error.response.usage.input_tokens, int | None)
    messages.append(stream.response.message)
    history.save(messages, "history.json")
    assert_type(request.encode(messages, "gemini").body, dict[str, Any])
    assert_type(convert(stream.response.content, "mcp").items, list[mcp.ContentBlock])
    assert_type(await anext(decode(source) | stages.assemble()), content.Content)
    assert_type(await anext(decode_as(source, mcp.Icon)), mcp.Icon)
    assert_type(await anext(agent.run(send, "ollama", messages, [len]) | stages.encode("sse")), bytes)
    assert_type(next(decode_sync(source) | stages.drop_reasoning()), events.Event)
    async with decode(source).tee(2) as (first, second):
        assert_type((await aio.merge({"a": first, "b": second})).origin, str)
"""


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_it_installs_runs_and_type_checks_outside_the_checkout(origin, tmp_path):
    project, venv = tmp_path / "project", tmp_path / "venv"
    for folder in ("codecs", "stream"):
        shutil.copytree(ROOT / folder, project / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, project)
    if origin == "wheel":
        run(sys.executable, "-m", "build", "--wheel", cwd=project)
        (requirement,) = (project / "dist").glob("*.whl")
    elif shutil.which("git"):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
        for arguments in (["init"], ["add", "."], ["commit", "-m", "All"]):
            run("git", *identity, *arguments, cwd=project)
        requirement = f"git+{project.as_uri()}"
    else:
        pytest.skip("git is not installed")
    run(sys.executable, "-m", "venv", "--without-pip", venv, cwd=tmp_path)
    python = venv / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", requirement, cwd=tmp_path)
    assert run(venv / "bin" / "partwise", "demo", cwd=tmp_path).count("[finish]") == 2
    if origin == "wheel":
        (tmp_path / "program.py").write_text(USER_PROGRAM)
        run(sys.executable, "-m", "mypy", "--strict", "--python-executable", python, "program.py", cwd=tmp_path)
