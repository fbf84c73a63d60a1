"""Classifies a provider's error by matching it against SIGNS, ignoring any text that the provider only quotes."""

import re
from collections.abc import Iterator
from typing import Any

from partwise.codecs._common._json import Object
from partwise.codecs._errors.signs import SIGNS, Sign

_MAX_SCANNED_CHARS = 64 * 1024
_MAX_KEPT_CHARS = 2000
_MAX_LABELS = 100
_MAX_DEPTH = 4

_LABEL_KEYS = ("type", "__type", "status", "code", "error_type", "error_code", "reason", "quotaId")
_NESTED_KEYS = ("details", "violations", "metadata", "innererror", "inner_error")
_MESSAGE_KEYS = ("message", "Message", "msg", "error", "detail", "raw")

# A quotation, with its key if it is a value in JSON or in Python's repr. One that is never closed runs to the end.
_QUOTATION = (
    r"""(?s)(?:["'](?P<key>\w{1,20})["']: ?)?(?<!\w)b?(?P<mark>["'`])"""
    r"(?P<text>(?:\\.|(?!(?P=mark)).|(?<=\w)'(?=\w))*+)(?P=mark)?"
)
_REPORT = r"\[?\{.{0,12}error"
_FIELD_NAME = r"\w{0,20}tokens|inputs?|prompt|messages|signature|data|(redacted_)?thinking"
_USER_INPUT_PREFIX = (  # what follows these is the user's, with or without quotation marks
    r"""(?i)input_value=|["']input["']: ?[\[{]|\b(?:got|received):"""
    r"|\b(?:invalid|unknown|unrecognized|unsupported) (?:value|role|model|tool|function|request arguments? supplied):"
)


def match_sign(reports: list[Object], status: int | None, headers: dict[str, str]) -> Sign:
    """Return the first Sign that matches the error, or one with no reason.

    `reports` are the error and its causes, each flat and with a `message`.
    """
    labels = [*_collect_labels(reports), headers.get("x-amzn-errortype", "").partition(":")[0]][-_MAX_LABELS:]
    unquoted = (
        _strip_quotations(report["message"][:_MAX_SCANNED_CHARS], labels)[:_MAX_KEPT_CHARS] for report in reports
    )
    words = " ".join(" ".join(unquoted).split())
    labels = [label.rpartition("#")[2][:_MAX_KEPT_CHARS] for label in labels[: 2 * _MAX_LABELS]]

    def matches(sign: Sign) -> bool:
        """Return whether the error meets every condition that the sign sets."""
        values = {headers.get(name) for name in sign.equal_headers}
        return (
            (not sign.status or status in sign.status)
            and (not sign.label or any(re.fullmatch(sign.label, label, re.IGNORECASE) for label in labels))
            and (not sign.words or bool(re.search(sign.words, words, re.IGNORECASE)))
            and (not values or (len(values) == 1 and None not in values))
        )

    return next(filter(matches, SIGNS), Sign(None))


def _collect_labels(holders: Any, depth: int = 0) -> Iterator[str]:
    """Yield the types and codes in a report or a list of reports, and in their nested details."""
    for holder in holders[:_MAX_LABELS] if isinstance(holders, list) else [holders]:
        if isinstance(holder, dict) and depth < _MAX_DEPTH:
            yield from (str(holder[key]) for key in _LABEL_KEYS if isinstance(holder.get(key), str | int))
            for key in _NESTED_KEYS:
                yield from _collect_labels(holder.get(key), depth + 1)


def _strip_quotations(message: str, labels: list[str], depth: int = 0) -> str:
    """Return the message without the text that it quotes.

    A proxy may paste a whole report in. Its message stays, and its types and codes are added to `labels`.
    """

    def replacement_for(quotation: re.Match[str]) -> str:
        """Return what to keep of a quotation: a nested report's message, a known field's name, or nothing."""
        key, text = quotation["key"], quotation["text"]
        if (key in _MESSAGE_KEYS if key else re.match(_REPORT, text)) and depth < _MAX_DEPTH:
            return _strip_quotations(re.sub(r"\\(.)", _unescape, text), labels, depth + 1)
        if key in _LABEL_KEYS:
            labels.append(text)
        return text if not key and re.fullmatch(_FIELD_NAME, text) else ""

    return re.sub(_QUOTATION, replacement_for, re.split(_USER_INPUT_PREFIX, message, maxsplit=1)[0])


def _unescape(escape: re.Match[str]) -> str:
    """Return the character after a backslash, or a space for an escaped line break or tab."""
    return " " if escape[1] in "nrt" else escape[1]
