"""Converts between MCP's ContentBlock and ContentPart.

A part becomes the block that is most like it. Its echoes, and whatever else that block cannot say, ride in `_meta`,
so the way back gives the same part. A part that other readers of MCP will not see for what it is gives a warning.
"""

from typing import Any, cast
from urllib.parse import quote, unquote

import msgspec
from msgspec.structs import replace

from partwise.codecs import mcp, parts, rich
from partwise.codecs._common import _json
from partwise.codecs._common.echo import ProviderEcho, tag_of
from partwise.codecs._common.media_types import OCTET_STREAM, audio_type, split_data_url
from partwise.codecs.convert._rich import rich_to_part
from partwise.codecs.convert._rich_mcp import MARKERS, text_to_rich
from partwise.codecs.convert._sources import Media, family_of, media_part
from partwise.codecs.loss import Losses, ignore_losses

_ECHOES = "partwise/echoes"
_PART = "partwise/part"  # the part's fields that the block does not give back by itself
_INLINE = "attachment:///"


def part_to_block(part: parts.ContentPart, lose: Losses) -> mcp.ContentBlock:
    """Convert a part to an MCP block, with its echoes and any fields that the block lacks in `_meta`."""
    block = _nearest_block(part, lose)
    round_tripped = _json.plain(_nearest_part(block, ignore_losses()))
    fields = _json.without(_json.plain(part), "provider_echoes")
    missing = {key: value for key, value in fields.items() if key not in round_tripped or round_tripped[key] != value}
    echoes = _json.plain(part.provider_echoes)
    return replace(block, meta=_json.present(**{_ECHOES: echoes or None, _PART: missing or None}) or None)


def _nearest_block(part: parts.ContentPart, lose: Losses) -> mcp.ContentBlock:
    """Return the MCP block that is most like the part, without any `_meta`."""
    lose.fields(part, "MCP, outside `_meta`,", "cache_control", "transcript")
    if isinstance(part, parts.Text):
        return mcp.TextContent(part.text)
    if isinstance(part, Media) and not isinstance(part.source, parts.FileIdSource):
        source, kind, name = part.source, family_of(part), getattr(part, "name", None)
        if isinstance(source, parts.UrlSource):
            return mcp.ResourceLink(name or source.url, source.url, mime_type=source.media_type)
        if kind in ("image", "audio"):
            return (mcp.ImageContent if kind == "image" else mcp.AudioContent)(source.data, source.media_type)
        uri = _INLINE + quote(name or "", safe="", errors="replace")
        return mcp.EmbeddedResource(mcp.ResourceContents(uri, source.media_type, blob=source.data))
    what = "uploaded file" if isinstance(part, Media) else tag_of(part)
    lose(f"MCP has no {what}, so it becomes a text block that holds the part in `_meta`")
    if isinstance(part, parts.ToolResult):
        return mcp.TextContent(_json.as_text(part.content))
    return mcp.TextContent(getattr(part, "text", None) or getattr(part, "snippet", ""))


def block_to_part(block: mcp.ContentBlock, lose: Losses) -> parts.ContentPart:
    """Convert an MCP block to a part, restoring the echoes and fields that `part_to_block` put in `_meta`."""
    meta = block.meta or {}
    lose.fields(block, "ContentPart", "annotations")
    for key in meta:
        if key not in (_ECHOES, _PART, *MARKERS):
            lose("ContentPart has no place for it", f"_meta[{key!r}]")
    part = _nearest_part(block, ignore_losses() if _PART in meta else lose)
    try:
        if _PART in meta:
            fields = _json.plain(part) | msgspec.convert(meta[_PART], dict)
            marked: parts.ContentPart = msgspec.convert(fields, cast(Any, parts.ContentPart))
            if _nearest_block(marked, ignore_losses()) != replace(block, meta=None, annotations=None):
                lose("the block has changed since it was made from a part, so our markers are ignored", "_meta")
                return part
            part = marked
        return replace(part, provider_echoes=msgspec.convert(meta.get(_ECHOES, ()), tuple[ProviderEcho, ...]))
    except msgspec.ValidationError as error:
        lose(f"a partwise marker has the wrong shape, so it is ignored: {error}", "_meta")
        return part


def _nearest_part(block: mcp.ContentBlock, lose: Losses) -> parts.ContentPart:
    """Return the part that is most like the MCP block, ignoring what `part_to_block` put in `_meta`."""
    match block:
        case mcp.TextContent():
            rich_part, inline = text_to_rich(block), split_data_url(block.text)
            if inline and inline[0] != OCTET_STREAM and isinstance(rich_part, rich.File) and rich_part.file.file_data:
                rich_part = rich.File(replace(rich_part.file, file_data=block.text))  # keeps the media type
            return rich_to_part(rich_part, lose)
        case mcp.ImageContent():
            if block.meta and block.meta.keys() & MARKERS:
                lose("ContentPart has no place for an image's detail", "_meta")
            return parts.Image.from_data(block.data, block.mime_type)
        case mcp.AudioContent():
            return parts.Audio.from_data(block.data, audio_type(block.mime_type))
        case mcp.ResourceLink():
            lose.fields(block, "ContentPart", "title", "description", "size", "icons")
            name = None if block.name == block.uri else block.name
            part = media_part(parts.UrlSource(block.uri, block.mime_type), name)
            if name and not isinstance(part, parts.Document):
                lose("only a document has a name", "name")
            return part
        case mcp.EmbeddedResource(resource=resource):
            if not resource.uri.startswith(_INLINE) or resource.meta:
                lose("ContentPart keeps a resource's contents, but not its URI or `_meta`", "resource")
            if resource.blob is None:
                return parts.Text(resource.text or "")
            name = unquote(resource.uri.rpartition("/")[2]) or None
            return media_part(parts.Base64Source(resource.mime_type or OCTET_STREAM, resource.blob), name)
