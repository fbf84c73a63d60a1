"""Text from outside, made fit for a warning, an error or the log."""

LONGEST = 500


def one_line(text: str, most: int = LONGEST) -> str:
    """With an escape for each line break or other unprintable character, and cut in the middle if it is too long."""
    if not (text := _cut(text, most)).isprintable():
        text = _cut(repr(text)[1:-1].replace("\\'", "'"), most)
    return text


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2 - 3]}...{text[-(most // 2) :]}"
