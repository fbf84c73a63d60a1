"""Stages to join to a stream with `|`. Each keeps events well formed and echoes in order.

A stage is any function from an async iterator to an async iterator, so your own async generator is one too.
"""

from partwise.stream.stages._items import items
from partwise.stream.stages._meter import Meter
from partwise.stream.stages._output import encode
from partwise.stream.stages._plain import (
    assemble,
    convert,
    drop_reasoning,
    map_text,
    partial_json,
    redact,
    think_tags,
    tool_tags,
    transform,
)
from partwise.stream.stages._timed import coalesce, smooth

__all__ = [
    "Meter",
    "assemble",
    "coalesce",
    "convert",
    "drop_reasoning",
    "encode",
    "items",
    "map_text",
    "partial_json",
    "redact",
    "smooth",
    "think_tags",
    "tool_tags",
    "transform",
]
