"""The names that most programs need. Each is the object of the module below, and is loaded on first use."""

# This folder is installed as `partwise` itself: see `package-dir` in pyproject.toml.

from importlib import import_module as _import_module
from os import path as _path

# A plain `pip install -e .` runs it in place, where setuptools cannot find `codecs/`, which has no `__init__.py`.
if _path.basename(__path__[0]) == "_top":
    __path__.append(_path.dirname(_path.dirname(__path__[0])))

TYPE_CHECKING = False  # as in `typing`, which is slow to import
if TYPE_CHECKING:
    from partwise.codecs import events, history, parts, request
    from partwise.codecs.assembler import Response
    from partwise.codecs.parts import Message
    from partwise.codecs.request import Options
    from partwise.stream import (
        ContextOverflowError,
        Stream,
        StreamError,
        agent,
        decode,
        decode_as,
        decode_sync,
        stages,
        testing,
    )
    from partwise.stream.connecting import connect

__all__ = [
    "ContextOverflowError",
    "Message",
    "Options",
    "Response",
    "Stream",
    "StreamError",
    "agent",
    "connect",
    "decode",
    "decode_as",
    "decode_sync",
    "events",
    "history",
    "parts",
    "request",
    "stages",
    "testing",
]

_MODULES = {
    **{name: f"codecs.{name}" for name in ("events", "history", "parts", "request")},
    **{name: f"stream.{name}" for name in ("agent", "stages", "testing")},
}
_HOMES = {
    "connect": "stream.connecting",
    "Message": "codecs.parts",
    "Options": "codecs.request",
    "Response": "codecs.assembler",
}

if not TYPE_CHECKING:  # or a type checker would take any name for one of ours

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'partwise' has no attribute {name!r}")
        module = _import_module(f"partwise.{_MODULES.get(name) or _HOMES.get(name, 'stream')}")
        value = globals()[name] = module if name in _MODULES else getattr(module, name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
