"""What holds for a request to Google in either of its formats."""

from typing import Any

from partwise.codecs import parts
from partwise.codecs._common import _json
from partwise.codecs.formats._write_request import media

PLACEHOLDER_SIGNATURE = "skip_thought_signature_validator"
_FILES = "https://generativelanguage.googleapis.com/v1beta/"


def is_google_file(source: parts.MediaSource) -> bool:
    """Whether this is a link to a file that Google keeps."""
    return isinstance(source, parts.UrlSource) and source.url.startswith((_FILES, "files/", "gs://"))


def file_uri(source: parts.UrlSource | parts.FileIdSource) -> str:
    uri = media.uri_of(source)
    return _FILES + uri if uri.startswith("files/") else uri


def stringify_if_has_ref(result: Any) -> str | None:
    """A result as text, if it has the key `$ref`, which Gemini would take for a reference to one of its parts."""
    return text if not isinstance(result, str) and '"$ref":' in (text := _json.dumps(result)) else None
