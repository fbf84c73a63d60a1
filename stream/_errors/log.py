"""Logs the exceptions that cannot be raised to anyone, in a way that keeps their text from forging log lines."""

import re
from collections.abc import Callable
from typing import Any

from partwise.codecs._common.one_line import one_line

OnError = Callable[[Exception], object]

_MAX_LINE_LENGTH = 2000
_TRACEBACK_FRAME = re.compile(r'[ |]+File ".*", line \d+, in ')


def log_error(what: str, exception: BaseException) -> None:
    """Log an exception and its traceback to the `partwise` logger, after `what` says what failed.

    Either text may quote a client or a model, so neither can begin a line, in the traceback either.
    """
    import logging  # slow to import

    logger = logging.getLogger("partwise")
    logger.addFilter(_escape_traceback)
    logger.error("%s: %s", one_line(what), one_line(_safe_str(exception), _MAX_LINE_LENGTH), exc_info=exception)


def _safe_str(exception: BaseException) -> str:
    """Return the exception's text, or its class's name if `str` raises."""
    try:
        return str(exception)
    except Exception:
        return type(exception).__name__


def _escape_traceback(record: Any) -> bool:
    """Escape the line breaks and control characters in a log record's traceback. This filter drops no record.

    A formatter takes `exc_text` in place of its own rendering, so it is set only where that would be unsafe.
    """
    from traceback import format_exception

    if record.exc_info and record.exc_info[1]:
        pieces = format_exception(record.exc_info[1])
        lines = [
            line
            for piece in pieces
            for line in (piece.splitlines() if _TRACEBACK_FRAME.match(piece) else [piece.strip("\n")])
        ]
        if (safe := [one_line(line, _MAX_LINE_LENGTH) for line in lines]) != lines:
            record.exc_text = "\n".join(safe)
    return True


def report_error(what: str, exception: Exception, on_error: OnError | None) -> None:
    """Pass the exception to `on_error`, or log it if there is no hook. If the hook fails, log both."""
    if on_error is not None:
        try:
            on_error(exception)
            return
        except Exception as failure:
            log_error("on_error failed", failure)
    log_error(what, exception)
