"""Converse's rules on what one user message may hold, met by splitting the message."""

from collections import Counter
from collections.abc import Iterator

from partwise.codecs._common._json import Object

MOST = {"document": 5, "image": 20}

_BETWEEN = "OK."
_BESIDE_DOCUMENT = "See the document."


def kind_of(block: Object) -> str:
    return next(iter(block), "")


def split(blocks: list[Object], beside_results: tuple[str, ...]) -> Iterator[Object]:
    """One user message or more. Converse merges neighbours of one role, so the assistant says a word between them."""
    content: list[Object] = []
    counts: Counter[str] = Counter()
    for block in blocks:
        kind = kind_of(block)
        is_crowded = counts["toolResult"] and kind not in (*beside_results, "toolResult", "cachePoint")
        if is_crowded or counts[kind] == MOST.get(kind):
            yield from (_user(content, counts), {"role": "assistant", "content": [{"text": _BETWEEN}]})
            content, counts = [], Counter()
        if kind == "cachePoint" and content and content[-1].get("document", {}).get("format", "pdf") != "pdf":
            content.append({"text": _BESIDE_DOCUMENT})  # only a PDF may stand directly before a cache point
            counts["text"] += 1
        content.append(block)
        counts[kind] += 1
        if kind == "toolResult":
            counts.update(inner for inner in map(kind_of, block[kind].get("content", ())) if inner in MOST)
    yield _user(content, counts)


def _user(content: list[Object], counts: Counter[str]) -> Object:
    kinds = list(map(kind_of, content))
    if "document" in kinds and not counts["text"]:
        content.insert(kinds.index("document"), {"text": _BESIDE_DOCUMENT})
    return {"role": "user", "content": content}
