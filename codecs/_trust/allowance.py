"""Limits the work that a request may cause beyond one pass over its bytes, in proportion to its size.

Reading and writing are linear but for what must expand: a schema's references inlined, alternatives merged level by
level, a name copied into many parts. That is counted before it is done, in bytes, and an object or a value counts as
the bytes that would take as long. Writing goes by the size of what it is given, since it cannot know what was posted.
"""

from partwise.codecs.limits import Limits

# Costs, in bytes.
VALUE = 8  # a JSON value
ITEM = 96  # an object of a schema
TOOL = 10 * ITEM  # a tool, besides its schema

_BASE_SIZE = 2**19  # bytes that every request counts as having besides its own
_DEFAULT_MAX_BYTES = Limits().max_request_bytes  # a lower limit on bodies is not meant for the server's own tools


class Refused(ValueError):
    """Raised when the request is at fault, and its client may be told why."""


class TooDeepToWrite(Refused):
    """Raised when encoding a request passes Python's recursion limit."""

    def __init__(self) -> None:
        super().__init__("the request is nested too deeply, or its $refs are: it passes Python's recursion limit")


class OverLimit(Refused):
    """Raised when a request exceeds the field of Limits that `setting` names."""

    def __init__(self, what: str, limits: Limits, setting: str) -> None:
        super().__init__(f"the request {what}: Limits.{setting} is {getattr(limits, setting)}")


class Allowance:
    """Tracks how many bytes a request has expanded to, against a limit that grows with its size."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._size = _BASE_SIZE
        self._spent = 0

    def add_input(self, size: int) -> None:
        """Count `size` more bytes of input, which raises the limit on expansion."""
        self._size += size

    def spend(self, cost: int) -> None:
        """Count `cost` bytes of expansion, and raise OverLimit if the total is too large."""
        self._spent += cost
        if self._spent > self._size * self._limits.max_request_growth:
            raise OverLimit("unfolds to too much for its size", self._limits, "max_request_growth")
        if self._spent > max(self._limits.max_request_bytes, _DEFAULT_MAX_BYTES):
            raise OverLimit("unfolds to too much", self._limits, "max_request_bytes")
