"""Encodes media for the Interactions API. The lists of types are those of google-genai 3.12."""

import re

from partwise.codecs import parts
from partwise.codecs._common._json import Object, present
from partwise.codecs._common.media_types import essence, family
from partwise.codecs.convert._sources import Media, family_of
from partwise.codecs.formats._write_request import media
from partwise.codecs.formats.gemini import google

_OPEN_XML, _OPEN_DOCUMENT = "vnd.openxmlformats-officedocument", "vnd.oasis.opendocument"
_SUBTYPES = {
    "image": "png jpeg webp heic heif gif bmp tiff",
    "audio": "wav mp3 aiff aac ogg flac mpeg m4a l16 opus alaw mulaw webm",
    "video": "mp4 mpeg mpg mov avi x-flv webm wmv 3gpp",
    "text": "csv",
    "application": f"""
        pdf msword vnd.ms-excel vnd.ms-powerpoint {_OPEN_DOCUMENT}.text {_OPEN_DOCUMENT}.spreadsheet
        {_OPEN_DOCUMENT}.presentation {_OPEN_XML}.wordprocessingml.document {_OPEN_XML}.wordprocessingml.template
        {_OPEN_XML}.spreadsheetml.sheet {_OPEN_XML}.presentationml.presentation
    """,
}
_TYPES = frozenset(f"{kind}/{subtype}" for kind, subtypes in _SUBTYPES.items() for subtype in subtypes.split())
_TYPE_ALIASES = {
    "audio/x-wav": "audio/wav",
    "audio/wave": "audio/wav",
    "audio/x-aiff": "audio/aiff",
    "audio/mp4": "audio/m4a",
    "audio/x-m4a": "audio/m4a",
    "audio/pcm": "audio/l16",
    "video/quicktime": "video/mov",
    "video/x-msvideo": "video/avi",
    "video/x-ms-wmv": "video/wmv",
}
_IN_RESULTS = ("image/png", "image/jpeg", "image/webp", media.PDF)
_AUDIO_PARAMETER = re.compile(r";\s*(rate|channels)=([0-9]{1,9})\b")


def _canonical_type(part: Media) -> str:
    """Return the part's media type as Google spells it, without parameters."""
    media_type = essence(part.source.media_type)
    return _TYPE_ALIASES.get(media_type, media_type)


def takes(part: Media) -> bool:
    """Return whether the API accepts this media, by its type and its kind of source."""
    source, media_type = part.source, _canonical_type(part)
    if isinstance(source, parts.Base64Source):
        return media_type in _TYPES
    if isinstance(source, parts.FileIdSource) or google.is_google_file(source):
        return not media_type or media_type in _TYPES or family(media_type) == "text"
    if not media_type:
        return media.is_on_the_web(source) and (not isinstance(part, parts.Document) or media.is_pdf(source))
    return media.is_on_the_web(source) and media_type in _TYPES


def is_allowed_in_result(part: Media) -> bool:
    """Return whether a function result can hold this media: an inline PNG, JPEG, WebP or PDF."""
    return isinstance(part.source, parts.Base64Source) and _canonical_type(part) in _IN_RESULTS


def encode_media(part: Media) -> Object:
    """Return the content object for media, with the sample rate and channels that an audio type states."""
    source = part.source
    content = present(type=family_of(part), mime_type=_canonical_type(part) or None)
    for name, value in _AUDIO_PARAMETER.findall(source.media_type or "") if content["type"] == "audio" else ():
        content["sample_rate" if name == "rate" else name] = int(value)
    if isinstance(source, parts.Base64Source):
        return content | {"data": source.data}
    return content | {"uri": google.file_uri(source)}
