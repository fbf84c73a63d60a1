"""A scripted model to pass as `send`, for tests that need no network and no key."""

from partwise.stream.testing._actions import call, cut, fail, say, think
from partwise.stream.testing._model import ScriptedModel

__all__ = ["ScriptedModel", "call", "cut", "fail", "say", "think"]
