"""The package as a new user gets it, outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from tests.support import ROOT

USER_PROGRAM = ROOT / "tests" / "user_program.py"
FIRST_PROGRAM = """
from partwise import connect, testing
print(*connect(testing.ScriptedModel("Calm."), "m").run("Will the ferry sail?").text().sync(), sep="")
"""
ENVIRONMENT = dict(os.environ)  # pip needs the certificates that the other tests do without


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def installed(tmp_path, editable=False):
    """The Python of a new environment that has only partwise, by default as a wheel built from a repository."""
    project, venv = tmp_path / "project", tmp_path / "venv"
    for folder in ("codecs", "stream"):
        shutil.copytree(ROOT / folder, project / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, project)
    requirement = f"--editable={project}" if editable else project
    if shutil.which("git") and not editable:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.com", "-c", "commit.gpgsign=false"]
        for arguments in (["init"], ["add", "."], ["commit", "-m", "All"]):
            run("git", *identity, *arguments, cwd=project)
        requirement = f"git+{project.as_uri()}"
    run(sys.executable, "-m", "venv", "--without-pip", venv, cwd=tmp_path)
    python = venv / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", requirement, cwd=tmp_path)
    return python


def add_the_users_program(python, folder):
    shutil.copy(USER_PROGRAM, folder / "program.py")
    run(sys.executable, "-m", "pip", "--python", python, "install", "starlette", "opentelemetry-api", cwd=folder)


def test_it_installs_runs_and_type_checks_outside_the_checkout(tmp_path):
    python = installed(tmp_path)
    assert run(python.with_name("partwise"), "demo", cwd=tmp_path).count("[finish]") == 2
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert run(python.with_name("partwise"), "--version", cwd=tmp_path) == f"partwise {version}\n"
    assert run(python, "-c", FIRST_PROGRAM, cwd=tmp_path) == "Calm.\n"
    add_the_users_program(python, tmp_path)
    run(sys.executable, "-m", "mypy", "--strict", "--python-executable", python, "program.py", cwd=tmp_path)


def test_a_plain_editable_install_runs_the_source_where_it_is(tmp_path):
    python = installed(tmp_path, editable=True)
    source = tmp_path / "project" / "stream" / "connecting" / "__init__.py"
    source.write_text(source.read_text(encoding="utf-8") + 'print("Edited.")\n', encoding="utf-8")
    assert run(python, "-c", FIRST_PROGRAM, cwd=tmp_path) == "Edited.\nCalm.\n"


@pytest.mark.node
def test_a_users_program_passes_pyright_strict(tmp_path):
    python = installed(tmp_path)
    add_the_users_program(python, tmp_path)
    (tmp_path / "pyrightconfig.json").write_text('{"typeCheckingMode": "strict", "include": ["program.py"]}')
    pyright = ROOT / "tests" / "node" / "node_modules" / "pyright" / "index.js"
    assert "0 errors, 0 warnings" in run("node", pyright, "--pythonpath", python, cwd=tmp_path)


def test_the_users_program_touches_every_public_module():
    pinned = (ROOT / "tests" / "pinned" / "public_names.txt").read_text().splitlines()
    modules = {name.split(".")[2] for name in (line.partition("(")[0] for line in pinned) if name.count(".") > 2}
    imports = [line for line in USER_PROGRAM.read_text().partition("\nclass ")[0].splitlines() if "msgspec" not in line]
    assert {module for module in modules if module.islower()} - set(re.findall(r"\w+", " ".join(imports))) == set()
