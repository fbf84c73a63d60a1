"""Defines ContentBlock, from the Model Context Protocol, schema 2026-07-28."""

from typing import Any, Literal

from msgspec import Struct, field

__all__ = [
    "Annotations",
    "AudioContent",
    "ContentBlock",
    "EmbeddedResource",
    "Icon",
    "ImageContent",
    "ResourceContents",
    "ResourceLink",
    "TextContent",
]


class _Camel(Struct, frozen=True, omit_defaults=True, rename="camel"):
    """The base class of MCP's structs, whose JSON has camelCase keys and omits defaults."""


class Annotations(_Camel, frozen=True):
    """Hints on who a block is for, and how much it matters."""

    audience: list[Literal["user", "assistant"]] | None = None
    priority: float | None = None
    last_modified: str | None = None


class Icon(_Camel, frozen=True):
    """An icon for a linked resource."""

    src: str
    mime_type: str | None = None
    sizes: list[str] | None = None
    theme: Literal["light", "dark"] | None = None


class ResourceContents(_Camel, frozen=True):
    """The contents of a resource, as `text` or as a base64 `blob`.

    Raises:
        ValueError: Both or neither of `text` and `blob` are given.
    """

    uri: str
    mime_type: str | None = None
    text: str | None = None
    blob: str | None = None
    meta: dict[str, Any] | None = field(default=None, name="_meta")

    def __post_init__(self) -> None:
        if (self.text is None) == (self.blob is None):
            raise ValueError("a resource needs either `text` or `blob`")


class _Block(_Camel, frozen=True, kw_only=True):
    """The base class of the content blocks, with the fields that all of them have."""

    annotations: Annotations | None = None
    meta: dict[str, Any] | None = field(default=None, name="_meta")


class TextContent(_Block, frozen=True, tag="text"):
    """A block of text."""

    text: str


class ImageContent(_Block, frozen=True, tag="image"):
    """A base64 image."""

    data: str
    mime_type: str


class AudioContent(_Block, frozen=True, tag="audio"):
    """Base64 audio."""

    data: str
    mime_type: str


class ResourceLink(_Block, frozen=True, tag="resource_link"):
    """A resource that the client can fetch."""

    name: str
    uri: str
    title: str | None = None
    description: str | None = None
    mime_type: str | None = None
    size: int | None = None
    icons: list[Icon] | None = None


class EmbeddedResource(_Block, frozen=True, tag="resource"):
    """A resource with its contents."""

    resource: ResourceContents


ContentBlock = TextContent | ImageContent | AudioContent | ResourceLink | EmbeddedResource
"""One block of a tool's result or of a prompt."""
