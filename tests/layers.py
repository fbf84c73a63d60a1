"""Runs import-linter on the checkout, with the layers in pyproject.toml: `python -m tests.layers`.

It would not look into `codecs/`, which has no `__init__.py`, below the installed `partwise`, which has one.
"""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from importlinter.cli import lint_imports

with TemporaryDirectory() as scratch:
    (package := Path(scratch, "partwise")).mkdir()
    for folder in ("codecs", "stream"):
        (package / folder).symlink_to(Path(__file__).resolve().parent.parent / folder)
    spec = ModuleSpec("partwise", None, is_package=True)
    spec.submodule_search_locations = [str(package)]
    sys.modules["partwise"] = module_from_spec(spec)
    sys.exit(lint_imports(no_cache=True))
