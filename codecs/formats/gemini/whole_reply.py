"""Our own chunks, put together as the reply to generateContent."""

from itertools import groupby

from partwise.codecs._common._json import Object, without


def whole_reply(chunks: list[Object]) -> Object:
    parts: list[Object] = []
    streamed = (part for chunk in chunks for part in chunk["candidates"][0]["content"]["parts"])
    for kind, alike in groupby(streamed, lambda part: without(part, "text")):
        if kind not in ({}, {"thought": True}):
            parts += alike
        elif text := "".join(part["text"] for part in alike):
            parts.append({"text": text} | kind)
    chunks[-1]["candidates"][0]["content"]["parts"] = parts or [{"text": ""}]
    return chunks[-1]
