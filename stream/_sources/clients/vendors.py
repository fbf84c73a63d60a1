"""Which things are a vendor's, by the module that they come from."""

import sys
from functools import lru_cache
from types import CodeType, FunctionType, MethodType, ModuleType

_VENDORS = ("openai", "anthropic", "google.genai", "ollama", "boto3", "botocore", "aiobotocore", "litellm")
_HOMES: dict[type, str] = {ModuleType: "__name__", FunctionType: "__module__", MethodType: "__module__"}


@lru_cache(maxsize=1024)
def is_vendors(module: object) -> bool:
    return any(f"{module}.".startswith(f"{vendor}.") for vendor in _VENDORS)


def uses_a_client(code: CodeType) -> bool:
    """Whether the code is a vendor's own, or names a vendor's thing that is at the top level of its module.

    What the code was given as an argument does not show here.
    """
    if sys.modules.keys().isdisjoint(_VENDORS):
        return False
    module = _module_in(code.co_filename)
    top_level = getattr(sys.modules.get(module), "__dict__", {})
    return is_vendors(module) or any(is_vendors(_home_of(top_level.get(name))) for name in code.co_names)


@lru_cache(maxsize=256)
def _module_in(file: str) -> str:
    """A notebook's cell is no module's file, and runs in `__main__`. `inspect.getmodule` would load lazy modules."""
    for name, module in sys.modules.copy().items():
        if type(module) is ModuleType and vars(module).get("__file__") == file:
            return name
    return "__main__"


def _home_of(value: object) -> object:
    kind = type(value)
    return getattr(value, _HOMES[kind], None) if kind in _HOMES else kind.__module__
