"""Splits a user message to meet Converse's rules on what one message may hold."""

from collections import Counter
from collections.abc import Iterator

from partwise.codecs._common._json import Object
from partwise.codecs.formats._write_request.cache_points import may_precede_cache_point

MAX_PER_MESSAGE = {"document": 5, "image": 20}

END_OF_TURN: Object = {}  # among the blocks of a message, which later turns may join

_ASSISTANT_FILLER = "OK."
_DOCUMENT_FILLER = "See the document."


def kind_of(block: Object) -> str:
    """Return a block's type, which is its only key."""
    return next(iter(block), "")


def split_user_message(blocks: list[Object], beside_results: tuple[str, ...]) -> Iterator[Object]:
    """Yield these blocks as one user message, or as several if they pass a limit or may not stand together.

    Converse merges neighbours of one role, so a short assistant message goes between them. `beside_results` has the
    types of block that may share a message with a tool result.
    """
    content: list[Object] = []
    counts: Counter[str] = Counter()
    for block in blocks:
        if block is END_OF_TURN:  # the message may have been sent as it stands, so its text cannot wait for the next
            _ensure_document_text(content, counts)
            continue
        kind = kind_of(block)
        conflicts_with_results = counts["toolResult"] and kind not in (*beside_results, "toolResult", "cachePoint")
        if conflicts_with_results or counts[kind] == MAX_PER_MESSAGE.get(kind):
            yield from (_user_message(content, counts), {"role": "assistant", "content": [{"text": _ASSISTANT_FILLER}]})
            content, counts = [], Counter()
        content.append(block)
        counts[kind] += 1
        if kind == "toolResult":
            counts.update(inner for inner in map(kind_of, block[kind].get("content", ())) if inner in MAX_PER_MESSAGE)
    yield _user_message(content, counts)


def _ensure_document_text(content: list[Object], counts: Counter[str]) -> None:
    """Insert a filler text if the content has a document and no text, which Converse refuses."""
    if not counts["document"] or counts["text"]:
        return
    kinds = list(map(kind_of, content))
    if "document" in kinds:  # and not only inside a tool result
        content.insert(kinds.index("document"), {"text": _DOCUMENT_FILLER})
        counts["text"] += 1


def _user_message(content: list[Object], counts: Counter[str]) -> Object:
    """Return a user message with this content, given any text that it needs and with its cache points in place."""
    _ensure_document_text(content, counts)
    return {"role": "user", "content": _move_cache_points(content) if counts["cachePoint"] else content}


def _move_cache_points(content: list[Object]) -> list[Object]:
    """Return the content with each cache point moved to the next place that takes one, or else to the last.

    Of documents, only a PDF may stand directly before a cache point. A text between them would come and go with the
    point, and change the history.
    """
    moved: list[Object] = []
    waiting, last_place = None, 0
    for block in content:
        if "cachePoint" in block:
            waiting = waiting or block
        else:
            moved.append(block)
        if moved and may_precede_cache_point(moved[-1]):
            if waiting and "cachePoint" not in moved[-1]:
                moved.append(waiting)
            waiting, last_place = None, len(moved)
    if waiting and last_place and "cachePoint" not in moved[last_place - 1]:
        moved.insert(last_place, waiting)
    return moved
