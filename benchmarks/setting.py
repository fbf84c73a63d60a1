"""What is being measured, and on what."""

import os
import platform
import re
import sysconfig
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from importlib.util import cache_from_source
from pathlib import Path

import partwise.codecs
import partwise.stream


def installation() -> str:
    folders = [Path(folder) for package in (partwise.codecs, partwise.stream) for folder in package.__path__]
    modules = [module for folder in folders for module in folder.rglob("*.py")]
    site = Path(sysconfig.get_path("purelib")).resolve()
    if not all(module.resolve().is_relative_to(site) for module in modules):
        return "WARNING: partwise is imported from a source tree. `make bench` measures it as installed."
    if bare := sum(not Path(cache_from_source(str(module))).exists() for module in modules):
        return f"WARNING: {bare} of partwise's modules have no bytecode. `make bench` measures it as installed."
    return (
        f"partwise {version('partwise')} is imported from site-packages, with bytecode for all {len(modules)} modules."
    )


def _processor() -> str:
    with suppress(OSError):
        if named := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return named[1]
    return platform.processor() or platform.machine()


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "(not installed)"


def describe(*peers: str) -> None:
    print(installation())
    print(
        f"{platform.python_implementation()} {platform.python_version()} on {platform.system()}, {_processor()},",
        f"{os.cpu_count()} cores, with a load average of {os.getloadavg()[0]:.1f} at the start.",
    )
    print(", ".join(f"{name} {_version(name)}" for name in ("msgspec", "anyio", *peers)) + ".", flush=True)
