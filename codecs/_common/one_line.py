"""Escapes and truncates untrusted text for use in a warning, an error or the log."""

MAX_LINE_LENGTH = 500


def one_line(text: str, max_length: int = MAX_LINE_LENGTH) -> str:
    """Escape line breaks and other unprintable characters, and cut out the middle if the text is too long."""
    text = _truncate_middle(text, max_length)
    if not text.isprintable():
        text = _truncate_middle(repr(text)[1:-1].replace("\\'", "'"), max_length)
    return text


def _truncate_middle(text: str, max_length: int) -> str:
    return text if len(text) <= max_length else f"{text[: max_length // 2 - 3]}...{text[-(max_length // 2) :]}"
