"""Runs import-linter on the checkout, with the layers in pyproject.toml: `python -m tests.layers`.

It would not look into `codecs/`, which has no `__init__.py`, below the installed `partwise`, which has one.
"""

import sys
from graphlib import TopologicalSorter
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import grimp
from importlinter.cli import lint_imports

with TemporaryDirectory() as scratch:
    (package := Path(scratch, "partwise")).mkdir()
    for folder in ("codecs", "stream"):
        (package / folder).symlink_to(Path(__file__).resolve().parent.parent / folder)
    spec = ModuleSpec("partwise", None, is_package=True)
    spec.submodule_search_locations = [str(package)]
    sys.modules["partwise"] = module_from_spec(spec)
    if status := lint_imports(no_cache=True):
        sys.exit(status)

    # import-linter compares siblings, and would miss a circle between a folder's `__init__` and a file in it.
    graph = grimp.build_graph("partwise.codecs", "partwise.stream", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    TopologicalSorter(imports).prepare()  # or CycleError names the circle
