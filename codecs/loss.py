"""Defines the warning and the error for data that a target format or vocabulary cannot carry."""

from collections.abc import Callable

from msgspec import Struct
from msgspec.structs import force_setattr

from partwise.codecs._common.one_line import MAX_LINE_LENGTH, one_line

__all__ = ["LossyEncode", "LossyEncodeError"]


class LossyEncode(Struct, frozen=True):
    """A warning that something was left out or changed.

    Both texts may quote what a client posted, so each is kept to one line of at most 500 characters.

    Args:
        field: Its path in the input, such as `messages[2].content[0]`.
        detail: What happened to it, and why.
    """

    field: str
    detail: str

    def __post_init__(self) -> None:
        if len(both := self.field + self.detail) > MAX_LINE_LENGTH or not both.isprintable():
            force_setattr(self, "field", one_line(self.field))
            force_setattr(self, "detail", one_line(self.detail))

    def __str__(self) -> str:
        return f"{self.field}: {self.detail}"


class LossyEncodeError(ValueError):
    """Raised under `strict=True` in place of a warning.

    Args:
        warning: The loss, which is kept as the attribute `warning`.
    """

    def __init__(self, warning: LossyEncode) -> None:
        super().__init__(warning)
        self.warning = warning


OnWarning = Callable[[LossyEncode], object]


def log_warning(warning: LossyEncode) -> None:
    """Log a loss as a warning on the `partwise` logger."""
    import logging  # slow to import

    logging.getLogger("partwise").warning("%s", warning)


class Losses:
    """Reports what a conversion leaves out or changes. `at` is the path of the current item, which callers set."""

    def __init__(self, strict: bool = False, report: OnWarning | None = None) -> None:
        self.at = ""
        self._strict = strict
        self._report = report or log_warning

    def __call__(self, detail: str, field: str = "") -> None:
        """Report a loss in the current item, or in its `field`. Raises LossyEncodeError instead if strict."""
        warning = LossyEncode(f"{self.at}.{field}" if field and self.at else self.at or field, detail)
        if self._strict:
            raise LossyEncodeError(warning)
        self._report(warning)

    def advise(self, detail: str) -> None:
        """Report a request that is whole, but likely to be refused. That is no loss, so `strict` lets it pass."""
        self._report(LossyEncode(self.at, detail))

    def fields(self, value: object, target: str, *names: str) -> None:
        """Report as lost each of these attributes that is set on `value`, since `target` has no place for it."""
        for name in names:
            if getattr(value, name, None) not in (None, False, (), [], {}):
                self(f"{target} has no place for it", name)


def ignore_losses() -> Losses:
    """Return a Losses that discards every report."""
    return Losses(report=lambda warning: None)
