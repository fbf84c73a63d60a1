"""Provides the stages that need no clock and no task as plain objects: `feed` them lists of items, then `close` them.

An instance serves one stream. `partwise.stream.stages` wraps each of them for use with `|`.
"""

from partwise.codecs.transforms._base import Transformer
from partwise.codecs.transforms._convert import Convert
from partwise.codecs.transforms._json_parser import JsonParser
from partwise.codecs.transforms._partial_json import PartialJson
from partwise.codecs.transforms._redact import Redact
from partwise.codecs.transforms._resize import Coalesce, Rechunk
from partwise.codecs.transforms._simple import DropReasoning, MapText
from partwise.codecs.transforms._think_tags import ThinkTags
from partwise.codecs.transforms._tool_tags import ToolTags

__all__ = [
    "Coalesce",
    "Convert",
    "DropReasoning",
    "JsonParser",
    "MapText",
    "PartialJson",
    "Rechunk",
    "Redact",
    "ThinkTags",
    "ToolTags",
    "Transformer",
]
