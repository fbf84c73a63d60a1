"""The input's count, where a provider gives it at once, for a gateway whose protocol wants it in the first event.

It rides on the ResponseMetadata and is none of its fields, so that events compare and are saved as they always were.
"""

from collections.abc import Callable

from partwise.codecs.events import ResponseMetadata, Usage


def note_early_usage(event: ResponseMetadata, usage: Callable[[], Usage]) -> None:
    """It is worked out only if a gateway asks."""
    vars(event)["_usage"] = usage


def early_usage(event: ResponseMetadata) -> Usage:
    usage: Usage = vars(event).get("_usage", Usage)()
    return Usage(usage.input_tokens, None, usage.cache_read_tokens, usage.cache_write_tokens)
