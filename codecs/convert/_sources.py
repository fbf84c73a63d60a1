"""Builds and inspects media sources and media parts, for all the conversions."""

from typing import Any

from partwise.codecs import parts
from partwise.codecs._common.media_types import data_url, family, guess_type, split_data_url

Media = parts.Image | parts.Audio | parts.Video | parts.Document | parts.ImageOutput | parts.AudioOutput

_BY_FAMILY: dict[str, type[parts.Image | parts.Audio | parts.Video]] = {
    "image": parts.Image,
    "audio": parts.Audio,
    "video": parts.Video,
}
_FAMILIES = {
    parts.Image: "image",
    parts.ImageOutput: "image",
    parts.Audio: "audio",
    parts.AudioOutput: "audio",
    parts.Video: "video",
}


def source_of(url: str, media_type: str | None = None) -> parts.UrlSource | parts.Base64Source:
    """Return a Base64Source for a data URL, and a UrlSource for any other URL."""
    inline = split_data_url(url)
    return parts.Base64Source(media_type or inline[0], inline[1]) if inline else parts.UrlSource(url, media_type)


def url_of(source: parts.MediaSource) -> str | None:
    """Return a source's URL, which is a data URL for inline data, or None for an uploaded file."""
    if isinstance(source, parts.Base64Source):
        return data_url(source.media_type, source.data)
    return source.url if isinstance(source, parts.UrlSource) else None


def family_of(part: Media) -> str:
    """Return the kind of a media part: `image`, `audio`, `video` or `document`."""
    return _FAMILIES.get(type(part), "document")


def media_type_of(part: Media) -> str | None:
    """Return the part's stated media type, or else a guess from its URL or its name."""
    name = part.source.url if isinstance(part.source, parts.UrlSource) else ""
    return part.source.media_type or guess_type(name) or guess_type(getattr(part, "name", None) or "")


def media_part(
    source: parts.MediaSource, name: str | None = None, **fields: Any
) -> parts.Image | parts.Audio | parts.Video | parts.Document:
    """Return an Image, Audio, Video or Document, according to the source's media type. Only a Document has a name."""
    kind = _BY_FAMILY.get(family(source.media_type))
    return kind(source, **fields) if kind else parts.Document(source, name, **fields)
