"""Builds and parses data URLs, and normalizes and detects media types."""

import re
from base64 import b64decode, b64encode

OCTET_STREAM = "application/octet-stream"

_MEDIA_TYPE = re.compile(r"\S+")
_BASE64 = re.compile(r"[A-Za-z0-9+/=]*")
_AUDIO_FORMATS = {"audio/mpeg": "mp3", "audio/x-wav": "wav", "audio/wave": "wav", "audio/pcm": "pcm16"}
_AUDIO_TYPES = {"mp3": "audio/mpeg", "pcm16": "audio/pcm"}
_SIGNATURES = [
    (re.compile(signature, re.DOTALL), media_type)
    for signature, media_type in (
        (rb"\x89PNG\r\n", "image/png"),
        (rb"\xff\xd8\xff", "image/jpeg"),
        (rb"GIF8[79]a", "image/gif"),
        (rb"RIFF....WEBP", "image/webp"),
        (rb"BM....\0\0\0\0", "image/bmp"),
        (rb"II\*\0|MM\0\*", "image/tiff"),
        (rb"....ftyphei[cx]", "image/heic"),
        (rb"....ftypavif", "image/avif"),
        (rb"%PDF-", "application/pdf"),
        (rb"RIFF....WAVE", "audio/wav"),
        (rb"ID3[\2-\4]\0", "audio/mpeg"),
        (rb"fLaC[\0\x80]", "audio/flac"),
    )
]


def to_base64(data: bytes | bytearray | str) -> str:
    """Encode bytes as base64. A string is taken to be base64 already."""
    return data if isinstance(data, str) else b64encode(data).decode()


def data_url(media_type: str, data: bytes | bytearray | str) -> str:
    """Return a base64 data URL. It may have no white space, so spaces in a type such as `a/b; c=d` are removed."""
    return f"data:{media_type.replace(' ', '')};base64,{to_base64(data)}"


def split_data_url(text: str) -> tuple[str, str] | None:
    """Return the media type and the payload if all of `text` is a base64 data URL, or else None."""
    if not text.startswith("data:"):
        return None
    media_type, found, data = text[5:].partition(";base64,")
    return (media_type, data) if found and _MEDIA_TYPE.fullmatch(media_type) and _BASE64.fullmatch(data) else None


def essence(media_type: str | None) -> str:
    """Return a media type in lower case and without its parameters."""
    return (media_type or "").partition(";")[0].strip().lower()


def family(media_type: str | None) -> str:
    """Return the top-level type of a media type, such as `image` for `image/png`."""
    return essence(media_type).partition("/")[0]


def guess_type(url: str) -> str | None:
    """Guess the media type from the file extension in a URL or a file name, or return None."""
    name = url.partition("?")[0].rpartition("/")[2]
    if "." not in name and ":" not in name:
        return None
    from mimetypes import guess_type  # reads the system's tables, so not at import

    return guess_type(name)[0]


def audio_format(media_type: str) -> str:
    """Return the audio format's name for a media type, such as `mp3` for `audio/mpeg`."""
    return _AUDIO_FORMATS.get(essence(media_type)) or essence(media_type).removeprefix("audio/")


def audio_type(format: str) -> str:
    """Return the media type for an audio format, such as `audio/mpeg` for `mp3`. A media type stays as it is."""
    return format if "/" in format else _AUDIO_TYPES.get(format, f"audio/{format}")


def sniff_type(data: str) -> str | None:
    """Detect the media type of base64 data from its first bytes, or return None."""
    try:
        head = b64decode(data[:24] + "==")
    except ValueError:
        return None
    return next((media_type for signature, media_type in _SIGNATURES if signature.match(head)), None)
