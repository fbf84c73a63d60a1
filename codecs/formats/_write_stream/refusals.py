"""Translates an upstream's refusal into the status, code and words by which a protocol's clients recover from it.

Those are its vendor's own, which the format's `script.py` has. Codex goes by the code; pi, opencode and Anthropic's
clients search the message. So the upstream's message follows the vendor's words, unless it is that vendor's already.
"""

import re
from collections.abc import Collection

from msgspec.structs import replace

from partwise.codecs.events import Error
from partwise.codecs.formats._script import Refusal, Script

_DEFAULT_RETRY_AFTER = 2.0  # seconds; Codex tries again only if it is told when


def translate_error(error: Error, script: Script, own_labels: Collection[str]) -> Error:
    """Return the error as the protocol's own vendor would report it.

    `own_labels` are the vendor's other types and codes, which its clients know as they are.
    """
    error = replace(error, message=error.message.removeprefix(f"HTTP {error.status}: "))
    if error.reason is None or (error.reason, error.status) == ("credentials", 403):  # which every client knows
        return error
    standard = script.REFUSALS[error.reason]
    if error.retryable and error.retry_after is None:
        error = replace(error, retry_after=_DEFAULT_RETRY_AFTER)
    label = error.code if isinstance(error.code, str) else error.provider_type
    if label in own_labels or (label == standard.label and not _needs_words(error, standard, script)):
        return replace(error, status=error.status or standard.status)
    words = standard.words or standard.message.removesuffix(".")
    message = error.message if words in error.message else f"{words}: {error.message}"
    body = script.error_body(standard)["error"]
    kind = body.get("type", standard.label)
    return replace(error, message=message, status=standard.status, provider_type=kind, code=body.get("code"))


def _needs_words(error: Error, standard: Refusal, script: Script) -> bool:
    """Return whether clients would misjudge an error that has the right label."""
    if error.reason == "rate-limit":  # they take these for an overflow
        return bool(re.search(r"too many tokens|token limit", error.message, re.IGNORECASE))
    is_vague = any(other.label == standard.label for other in script.REFUSALS.values() if other is not standard)
    return error.reason == "context-overflow" and is_vague and not _has_words(error.message, standard.words)


def _has_words(message: str, words: str) -> bool:
    """Return whether the message has these words, ignoring the figures in brackets that the vendor adds."""
    return words in re.sub(r" \(\d+\)", "", message)
