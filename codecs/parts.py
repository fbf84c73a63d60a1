"""Defines Message and ContentPart, which make up a history. The JSON is that of entelix 0.5, with a few additions."""

from typing import TYPE_CHECKING, Any, Literal, Self

from msgspec import Struct, field
from msgspec.structs import force_setattr, replace

from partwise.codecs._common.echo import Echoing, ProviderEcho
from partwise.codecs._common.media_types import to_base64

__all__ = [
    "Attachment",
    "Audio",
    "AudioOutput",
    "Base64Source",
    "CacheControl",
    "Citation",
    "ContentPart",
    "Document",
    "DocumentCitation",
    "FileIdSource",
    "Image",
    "ImageOutput",
    "MediaSource",
    "Message",
    "Opaque",
    "ProviderEcho",
    "RedactedThinking",
    "Text",
    "Thinking",
    "ToolResult",
    "ToolUse",
    "UrlCitation",
    "UrlSource",
    "Video",
]


class CacheControl(Struct, frozen=True):
    """Asks the provider to cache the prompt up to and including the part that has it.

    Args:
        ttl: How long the provider is to keep it.
    """

    ttl: Literal["five_minutes", "one_hour"] = "five_minutes"


class UrlSource(Struct, frozen=True, tag_field="kind", tag="url"):
    """Media that the provider fetches."""

    url: str
    media_type: str | None = None


class Base64Source(Struct, frozen=True, tag_field="kind", tag="base64"):
    """Media sent inline."""

    media_type: str
    data: str


class FileIdSource(Struct, frozen=True, tag_field="kind", tag="file_id"):
    """Media uploaded to the provider beforehand."""

    id: str
    media_type: str | None = None


MediaSource = UrlSource | Base64Source | FileIdSource
"""Where a part's media is."""


class UrlCitation(Struct, frozen=True, tag_field="kind", tag="url"):
    """A cited web page."""

    url: str
    title: str | None = None


class DocumentCitation(Struct, frozen=True, tag_field="kind", tag="document"):
    """A cited document, by its position among the request's documents."""

    document_index: int
    title: str | None = None


class _Uncacheable(Echoing, frozen=True):
    """The base class of the parts that take no cache control."""

    @property
    def cache_control(self) -> None:
        """The part's cache control, which is always None since it takes none."""
        return None

    def with_cache_control(self, cache: CacheControl | None) -> Self:
        """Return this part unchanged, since it takes no cache control.

        Args:
            cache: Is ignored.
        """
        return self


class _Cacheable(Echoing, frozen=True, kw_only=True):
    """The base class of the parts that can have a cache control."""

    cache_control: CacheControl | None = None

    def with_cache_control(self, cache: CacheControl | None) -> Self:
        """Return a copy with this cache control.

        Args:
            cache: The cache control, or None to remove it.
        """
        return replace(self, cache_control=cache)


class _MediaConstructors(Struct, frozen=True):
    """A mixin that gives a media part a constructor for each kind of source."""

    if TYPE_CHECKING:

        def __init__(self, source: MediaSource, **fields: Any) -> None: ...

    @classmethod
    def from_url(cls, url: str, media_type: str | None = None, **fields: Any) -> Self:
        """Return a part for media that the provider fetches.

        Args:
            url: Where the media is.
            media_type: Its media type, such as `image/png`, if known.
            **fields: The part's other fields.
        """
        return cls(UrlSource(url, media_type), **fields)

    @classmethod
    def from_data(cls, data: bytes | str, media_type: str, **fields: Any) -> Self:
        """Return a part for media that is sent inline.

        Args:
            data: The bytes, or base64 text.
            media_type: Its media type, such as `image/png`.
            **fields: The part's other fields.
        """
        return cls(Base64Source(media_type, to_base64(data)), **fields)

    @classmethod
    def from_file_id(cls, id: str, media_type: str | None = None, **fields: Any) -> Self:
        """Return a part for media that was uploaded to the provider.

        Args:
            id: The provider's id for the file.
            media_type: Its media type, such as `image/png`, if known.
            **fields: The part's other fields.
        """
        return cls(FileIdSource(id, media_type), **fields)


class Text(_Cacheable, frozen=True, tag="text"):
    """Plain text."""

    text: str


class Thinking(_Cacheable, frozen=True, tag="thinking"):
    """The model's reasoning. Its signature, if any, is in its echo."""

    text: str


class RedactedThinking(_Uncacheable, frozen=True, tag="redacted_thinking"):
    """Reasoning that the provider encrypted. The ciphertext is in its echo."""


class Image(_Cacheable, _MediaConstructors, frozen=True, tag="image"):
    """An image for the model."""

    source: MediaSource


class Audio(_Cacheable, _MediaConstructors, frozen=True, tag="audio"):
    """Audio for the model."""

    source: MediaSource


class Video(_Cacheable, _MediaConstructors, frozen=True, tag="video"):
    """A video for the model."""

    source: MediaSource


# Here and below, a default that comes from a factory is written to JSON even under `omit_defaults`.
class Document(_Cacheable, _MediaConstructors, frozen=True, tag="document"):
    """A PDF or another file for the model."""

    source: MediaSource
    name: str | None = field(default_factory=lambda: None)


class Citation(_Cacheable, frozen=True, tag="citation"):
    """A source that the answer cites, with the cited words if the provider gave them."""

    snippet: str
    source: UrlCitation | DocumentCitation


class ToolUse(_Uncacheable, frozen=True, tag="tool_use"):
    """A model's call of a tool.

    Args:
        id: The id that its result must have.
        name: The tool's name.
        input: The arguments, as parsed JSON.
        provider_executed: Whether the provider runs the tool itself.
        invalid: Whether `input` is the raw text that was not JSON. Such a call must not be run.
    """

    id: str
    name: str
    input: Any
    provider_executed: bool = False
    invalid: bool = False


class Opaque(_Uncacheable, frozen=True, tag="opaque"):
    """A block that only its provider understands. The block itself is in the echo."""

    kind: str


Attachment = Text | Image | Audio | Video | Document | Opaque
"""What a tool result can hold after its `content`."""


class ToolResult(_Cacheable, frozen=True, tag="tool_result"):
    """The answer to a tool call.

    Args:
        tool_use_id: The id of the call.
        name: The tool's name.
        content: The result, as a string or any JSON.
        is_error: Whether the tool failed.
        provider_executed: Whether the provider ran the tool itself.
        attachments: Texts and media that follow `content`, in order.
    """

    tool_use_id: str
    name: str
    content: Any
    is_error: bool = field(default_factory=bool)
    provider_executed: bool = False
    attachments: list[Attachment] = field(default_factory=list)


class ImageOutput(_Uncacheable, _MediaConstructors, frozen=True, tag="image_output"):
    """An image that the model made."""

    source: MediaSource


class AudioOutput(_Uncacheable, _MediaConstructors, frozen=True, tag="audio_output"):
    """Audio that the model made."""

    source: MediaSource
    transcript: str | None = field(default_factory=lambda: None)


ContentPart = (
    Text
    | Thinking
    | RedactedThinking
    | Image
    | Audio
    | Video
    | Document
    | Citation
    | ToolUse
    | ToolResult
    | ImageOutput
    | AudioOutput
    | Opaque
)
"""One piece of a message."""


ROLES = ("user", "assistant", "tool", "system")
ROLE_ALIASES = {"developer": "system", "model": "assistant"}  # OpenAI's and Gemini's


class Message(Echoing, frozen=True):
    """One turn of a conversation. Its own echoes are the tokens for a whole response.

    Args:
        role: Who speaks. `developer` is taken as `system`, and `model` as `assistant`.
        content: A list of parts. To pass strings, use `Message.user` and the like.

    Raises:
        ValueError: The role is unknown.
        TypeError: The content is not a list of parts. Only its first item is checked here.
    """

    role: Literal["system", "user", "assistant", "tool"]
    content: list[ContentPart]

    def __post_init__(self) -> None:
        # This runs for each message that is loaded, so it looks at one part only. Encoding looks at all.
        content: Any = self.content
        is_wrong = (content and type(content[0]) is str) if type(content) is list else _is_invalid_content(content)
        if is_wrong or self.role not in ROLES:
            force_setattr(self, "role", ROLE_ALIASES.get(str(self.role), self.role))
            if is_wrong or self.role not in ROLES:
                from partwise.codecs._common.advice import wrong_message

                raise wrong_message(self.role, content, ROLES)
        if type(self.provider_echoes) is not tuple:  # as in Echoing, without the cost of a call
            force_setattr(self, "provider_echoes", tuple(self.provider_echoes))

    @property
    def text(self) -> str:
        """The text of all its Text parts, with nothing between them."""
        return "".join(part.text for part in self.content if isinstance(part, Text))

    @classmethod
    def system(cls, *content: str | ContentPart) -> Self:
        """Return a system message.

        Args:
            *content: Its parts. Each string becomes a Text.

        Raises:
            TypeError: An argument is neither a string nor a part.
        """
        return cls("system", _as_parts("system", content))

    @classmethod
    def user(cls, *content: str | ContentPart) -> Self:
        """Return a user's message.

        Args:
            *content: Its parts. Each string becomes a Text.

        Raises:
            TypeError: An argument is neither a string nor a part.
        """
        return cls("user", _as_parts("user", content))

    @classmethod
    def assistant(cls, *content: str | ContentPart) -> Self:
        """Return an assistant's message.

        Args:
            *content: Its parts. Each string becomes a Text.

        Raises:
            TypeError: An argument is neither a string nor a part.
        """
        return cls("assistant", _as_parts("assistant", content))

    @classmethod
    def tool(cls, *results: ToolResult) -> Self:
        """Return the message that answers a turn's tool calls.

        Args:
            *results: A result for each call.

        Raises:
            TypeError: An argument is not a part.
        """
        return cls("tool", _check_parts("tool", list(results)))


def _is_invalid_content(content: Any) -> bool:
    """Return whether a message's content, which is not a plain list, cannot serve as a sequence of parts."""
    if isinstance(content, tuple):
        return any(isinstance(item, str) for item in content)
    return isinstance(content, str | bytes | dict) or not hasattr(content, "__iter__")


def _as_parts(role: str, content: tuple[str | ContentPart, ...]) -> list[ContentPart]:
    """Return the arguments of `Message.user` or the like as a list of parts, with a Text for each string."""
    return _check_parts(role, [Text(item) if isinstance(item, str) else item for item in content])


def _check_parts(role: str, content: list[ContentPart]) -> list[ContentPart]:
    """Return the content unchanged, or raise TypeError for the first item that is not a part."""
    for item in content:
        if not isinstance(item, ContentPart):
            from partwise.codecs._common.advice import wrong_part

            raise wrong_part(f"an argument of Message.{role}", item, role)
    return content
