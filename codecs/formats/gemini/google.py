"""Helpers for requests that Google's two formats, generateContent and Interactions, share."""

from typing import Any

from partwise.codecs import parts
from partwise.codecs._common import _json
from partwise.codecs.formats._write_request import media

PLACEHOLDER_SIGNATURE = "skip_thought_signature_validator"
_FILES = "https://generativelanguage.googleapis.com/v1beta/"


def is_google_file(source: parts.MediaSource) -> bool:
    """Return whether the source is a link to a file in Google's Files API or Cloud Storage."""
    return isinstance(source, parts.UrlSource) and source.url.startswith((_FILES, "files/", "gs://"))


def file_uri(source: parts.UrlSource | parts.FileIdSource) -> str:
    """Return the URI of a file, with a relative `files/...` name expanded to its full URL."""
    uri = media.uri_of(source)
    return _FILES + uri if uri.startswith("files/") else uri


def stringify_if_has_ref(result: Any) -> str | None:
    """Return a tool's result as JSON text if it has the key `$ref`, and otherwise None.

    Gemini would take that key for a reference to one of its parts.
    """
    return text if not isinstance(result, str) and '"$ref":' in (text := _json.dumps(result)) else None
