"""Converts between RichContentPart and MCP blocks by objectiveai-sdk's rules. `_meta` keeps what a block lacks."""

from typing import Any

from partwise.codecs import mcp, rich
from partwise.codecs._common import _json
from partwise.codecs._common.media_types import OCTET_STREAM, data_url, family, split_data_url
from partwise.codecs.loss import Losses

_KIND, _DETAIL, _FILENAME = "objectiveai/kind", "objectiveai/image_detail", "objectiveai/filename"
_OUR_KIND = "partwise/kind"  # for the parts that objectiveai's rules alone would change
MARKERS = (_KIND, _DETAIL, _FILENAME, _OUR_KIND)


def _meta_or_none(markers: dict[str, Any]) -> dict[str, Any] | None:
    """Return a block's `_meta` with the markers that are set, or None if none is."""
    return _json.present(**markers) or None


def rich_to_block(part: rich.RichContentPart, lose: Losses) -> mcp.ContentBlock:
    """Convert a part of the `rich` vocabulary to an MCP block."""
    match part:
        case rich.Text():
            if split_data_url(part.text):
                lose("a text that is a data URL will come back as media", "text")
            return mcp.TextContent(part.text)
        case rich.ImageUrl(image_url=image):
            if inline := split_data_url(image.url):
                return mcp.ImageContent(inline[1], inline[0], meta=_meta_or_none({_DETAIL: image.detail}))
            return mcp.TextContent(image.url, meta=_meta_or_none({_KIND: "image_url_remote", _DETAIL: image.detail}))
        case rich.InputAudio(input_audio=audio):
            return mcp.AudioContent(audio.data, audio.format)
        case rich.InputVideo(video_url=video) | rich.VideoUrl(video_url=video):
            if isinstance(part, rich.VideoUrl):
                lose("video_url will come back as input_video", "type")
            if not (inline := split_data_url(video.url)):
                return mcp.TextContent(video.url, meta={_KIND: "input_video_remote"})
            return mcp.TextContent(video.url, meta=None if family(inline[0]) == "video" else {_OUR_KIND: "input_video"})
        case rich.File():
            return _file_to_block(part.file, lose)


def _file_to_block(file: rich.FileData, lose: Losses) -> mcp.TextContent:
    """Convert a rich file to an MCP text block that holds its first source, with markers in `_meta`."""
    sources = _json.present(file_data=file.file_data, file_url=file.file_url, file_id=file.file_id)
    if not sources:
        lose("a file with no source will come back as empty text", "file")
        return mcp.TextContent("")
    (kind, text), *others = sources.items()
    for other, _ in others:
        lose(f"a file keeps only its first source, {kind}", f"file.{other}")
    if kind != "file_data":
        return mcp.TextContent(text, meta=_meta_or_none({_KIND: kind, _FILENAME: file.filename}))
    if split_data_url(url := data_url(OCTET_STREAM, text)):
        return mcp.TextContent(url, meta=_meta_or_none({_FILENAME: file.filename}))
    return mcp.TextContent(text, meta=_meta_or_none({_OUR_KIND: kind, _FILENAME: file.filename}))


def block_to_rich(block: mcp.ContentBlock, lose: Losses) -> rich.RichContentPart:
    """Convert an MCP block to a part of the `rich` vocabulary."""
    if isinstance(block, mcp.ResourceLink):
        lose("a resource link becomes a text that holds its JSON")
        return rich.Text(_json.dumps(block))
    lose.fields(block, "RichContentPart", "annotations")
    meta = block.meta or {}
    for key in meta:
        if key not in MARKERS:
            lose("RichContentPart has no place for it", f"_meta[{key!r}]")
    match block:
        case mcp.TextContent():
            part, inline = text_to_rich(block), split_data_url(block.text)
            if (
                inline
                and inline[0] != OCTET_STREAM
                and isinstance(part, rich.File)
                and part.file.file_data == inline[1]
            ):
                lose("a file keeps its data, but not its media type", "text")
            return part
        case mcp.ImageContent():
            return rich.ImageUrl(rich.ImageLocation(data_url(block.mime_type, block.data), _image_detail(meta)))
        case mcp.AudioContent():
            return rich.InputAudio(rich.AudioData(block.data, block.mime_type))
        case mcp.EmbeddedResource(resource=resource):
            lose("RichContentPart keeps a resource's contents, but not its URI or `_meta`", "resource")
            if resource.blob is None:
                return rich.Text(resource.text or "")
            name = resource.uri.rpartition("/")[2] or None
            return _inline_data_to_rich(resource.mime_type or OCTET_STREAM, resource.blob, name, _image_detail(meta))


def text_to_rich(block: mcp.TextContent) -> rich.RichContentPart:
    """Convert an MCP text block to the media that its markers or its data URL stand for, or else to text."""
    text, meta = block.text, block.meta or {}
    name = meta[_FILENAME] if isinstance(meta.get(_FILENAME), str) else None
    match meta.get(_KIND), meta.get(_OUR_KIND):
        case "image_url_remote", _:
            return rich.ImageUrl(rich.ImageLocation(text, _image_detail(meta)))
        case ("input_video_remote", _) | (_, "input_video"):
            return rich.InputVideo(rich.VideoLocation(text))
        case "video_url", _:
            return rich.VideoUrl(rich.VideoLocation(text))
        case "file_url", _:
            return rich.File(rich.FileData(file_url=text, filename=name))
        case "file_id", _:
            return rich.File(rich.FileData(file_id=text, filename=name))
        case _, "file_data":
            return rich.File(rich.FileData(file_data=text, filename=name))
    inline = split_data_url(text)
    return _inline_data_to_rich(*inline, name, _image_detail(meta)) if inline else rich.Text(text)


def _image_detail(meta: dict[str, Any]) -> Any:
    """Return the image's `detail` setting from a block's `_meta`, or None if it has no valid one."""
    return meta[_DETAIL] if meta.get(_DETAIL) in ("auto", "low", "high") else None


def _inline_data_to_rich(media_type: str, data: str, name: str | None, detail: Any) -> rich.RichContentPart:
    """Return base64 data as a rich image, audio, video or file, according to its media type."""
    match family(media_type):
        case "image":
            return rich.ImageUrl(rich.ImageLocation(data_url(media_type, data), detail))
        case "audio":
            return rich.InputAudio(rich.AudioData(data, media_type))
        case "video":
            return rich.InputVideo(rich.VideoLocation(data_url(media_type, data)))
    return rich.File(rich.FileData(file_data=data, filename=name))
