"""Where a fault goes that nobody else would hear of."""

from collections.abc import Callable

OnError = Callable[[Exception], object]


def log_error(what: str, exception: BaseException) -> None:
    import logging  # slow to import

    logging.getLogger("partwise").error("%s: %s", what, exception, exc_info=exception)


def report(what: str, exception: Exception, on_error: OnError | None) -> None:
    """To the hook, or else to the log. If the hook fails, the log gets both."""
    if on_error is not None:
        try:
            on_error(exception)
            return
        except Exception as failure:
            log_error("on_error failed", failure)
    log_error(what, exception)
