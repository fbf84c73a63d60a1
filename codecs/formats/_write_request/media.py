"""Normalizes media, however people and tools label it, into the one form that every encoder can go by."""

import re
from base64 import b64decode
from encodings.aliases import aliases
from urllib.parse import unquote_to_bytes

from msgspec.structs import replace

from partwise.codecs import parts
from partwise.codecs._common import echo_keys
from partwise.codecs._common.media_types import OCTET_STREAM, essence, family, guess_type, sniff_type, to_base64
from partwise.codecs.convert._sources import Media, family_of, media_part

PDF = "application/pdf"
WEB_IMAGES = ("image/jpeg", "image/png", "image/gif", "image/webp")

_BASE64 = re.compile(r"[A-Za-z0-9+/]*={0,2}")
_STANDARD_ALPHABET = str.maketrans("-_", "+/", " \t\r\n")
_ALIASES = {"image/jpg": "image/jpeg", "image/pjpeg": "image/jpeg", "application/x-pdf": PDF, "audio/mp3": "audio/mpeg"}
_TEXT_ENDINGS = ("json", "jsonl", "xml", "yaml", "toml", "javascript", "typescript", "sql", "x-sh", "x-python")
_CHARSET = re.compile(r'charset="?([\w-]+)', re.IGNORECASE)
# Python has codecs that are no charsets, such as punycode, which is quadratic. It also remembers each unknown name.
_CHARSETS = {*aliases, *aliases.values(), "utf_8_sig", "koi8_u", "koi8_t", "cp720", "cp737", "cp856", "cp874", "cp875"}


def normalize_media(part: Media, vendor: str) -> Media | None:
    """Return the part with standard base64, and the media type that its bytes, its label or else its name give.

    Returns None if its data is empty or not base64. A part whose bytes show another family becomes a part of that one.
    """
    source, name = _source_for(part, vendor), getattr(part, "name", None)
    if isinstance(source, parts.UrlSource) and source.url[:5].lower() == "data:":
        source = _parse_data_url(source)
    stated, sniffed = essence(source.media_type), None
    if isinstance(source, parts.Base64Source):
        if not (data := _standard_base64(source.data)):
            return None
        source, sniffed = replace(source, data=data), sniff_type(data)
    if "/" not in stated or stated.endswith("*") or stated == OCTET_STREAM:
        stated = guess_type(source.url if isinstance(source, parts.UrlSource) else "") or guess_type(name or "") or ""
        is_plausible = isinstance(part, parts.Document) or family(stated) == family_of(part)
        stated = stated if is_plausible else ""
    media_type = sniffed or _ALIASES.get(stated, stated)
    if media_type != essence(source.media_type) or not (is_text(media_type) or family(media_type) == "audio"):
        source = replace(source, media_type=media_type)  # parameters stay where they give a charset or a sample rate
    is_misfiled = media_type and type(media_part(source)) is not type(part)
    if is_misfiled and (sniffed or isinstance(part, parts.Document)) and isinstance(part, parts.Attachment):
        return media_part(source, name, cache_control=part.cache_control)
    return replace(part, source=source)


def _source_for(part: Media, vendor: str) -> parts.MediaSource:
    """Return the source to send to this vendor.

    A browser refers to an uploaded file by an id for each vendor that has it, and by a URL for the rest.
    """
    if not part.provider_echoes:
        return part.source
    references = echo_keys.file_references(part)
    if isinstance(id := references.ids.get(vendor), str):
        return parts.FileIdSource(id, part.source.media_type)
    return parts.UrlSource(references.url, part.source.media_type) if references.url else part.source


def _parse_data_url(source: parts.UrlSource) -> parts.Base64Source:
    """Convert a `data:` URL to a base64 source."""
    label, _, data = source.url[5:].partition(",")
    if label.lower().endswith(";base64"):
        return parts.Base64Source(label[:-7] or source.media_type or "", data)
    return parts.Base64Source(label or source.media_type or "text/plain", to_base64(unquote_to_bytes(data)))


def _standard_base64(data: str) -> str | None:
    """Return the data in the standard alphabet and with padding, or None if it is not base64."""
    if not len(data) % 4 and _BASE64.fullmatch(data):
        return data
    data = data.translate(_STANDARD_ALPHABET).rstrip("=")
    data += "=" * (-len(data) % 4)
    return data if _BASE64.fullmatch(data) else None


def is_text(media_type: str | None) -> bool:
    """Return whether the media type is one of text, which includes JSON, XML and source code."""
    return family(media_type) == "text" or (
        family(media_type) == "application" and essence(media_type).endswith(_TEXT_ENDINGS)
    )


def is_on_the_web(source: parts.MediaSource) -> bool:
    """Return whether the source is an http or https URL."""
    return isinstance(source, parts.UrlSource) and source.url.lower().startswith(("http://", "https://"))


def is_web_image(source: parts.MediaSource) -> bool:
    """Return whether the source is a JPEG, PNG, GIF or WebP. A link that shows no type is assumed to be one."""
    return source.media_type in WEB_IMAGES or not (source.media_type or isinstance(source, parts.Base64Source))


def uri_of(source: parts.UrlSource | parts.FileIdSource) -> str:
    """Return the source's URL, or its file id."""
    return source.url if isinstance(source, parts.UrlSource) else source.id


def is_pdf(source: parts.MediaSource) -> bool:
    """Return whether the source is a PDF. With no type, a URL such as `https://arxiv.org/pdf/1706.03762` counts."""
    return source.media_type == PDF or (
        not source.media_type and isinstance(source, parts.UrlSource) and "pdf" in source.url.lower()
    )


def text_of(part: Media) -> str | None:
    """Return the text of an inline text document, or None if it is not one or cannot be decoded."""
    source = part.source
    if not isinstance(part, parts.Document) or not isinstance(source, parts.Base64Source):
        return None
    if source.media_type and not is_text(source.media_type):
        return None
    data, charset = b64decode(source.data), _CHARSET.search(source.media_type)
    is_wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
    encoding = "utf_16" if is_wide else charset[1].lower().replace("-", "_") if charset else "utf_8"
    try:
        text = data.decode(encoding).removeprefix("\ufeff") if encoding in _CHARSETS else None
    except (ValueError, LookupError):
        return None
    return None if text and "\0" in text else text


def document_as_text(text: str, name: str | None) -> str:
    """Return the text that the model gets in place of a document."""
    return f"[File: {name}]\n{text}" if name else text


def link_as_text(url: str, name: str | None, media_type: str | None = None) -> str:
    """Return the text that the model gets in place of a link that the provider cannot fetch."""
    described = ", ".join(filter(None, (name if name != url else None, media_type)))
    return f"[Link: {described}] {url}" if described else f"[Link] {url}"
