"""Content: the assembled answer. The JSON is that of the Rust crate ai-sdk-provider, with a few additions."""

import builtins
from base64 import b64decode
from typing import Any, Literal, Self, TypeVar, overload

from msgspec import Struct, field
from msgspec.structs import force_setattr

from partwise.codecs._common import _json
from partwise.codecs._common.echo import Echoing, camel_case
from partwise.codecs._common.media_types import data_url, split_data_url
from partwise.codecs._user_types.conversion import typed

__all__ = [
    "Content",
    "ContentOutput",
    "Custom",
    "ErrorJsonOutput",
    "ErrorTextOutput",
    "ExecutionDenied",
    "File",
    "FileDataItem",
    "FileUrlItem",
    "ImageDataItem",
    "ImageUrlItem",
    "JsonOutput",
    "OutputItem",
    "ProviderMetadata",
    "Reasoning",
    "Source",
    "Text",
    "TextItem",
    "TextOutput",
    "ToolCall",
    "ToolOutput",
    "ToolResult",
]

_T = TypeVar("_T")

ProviderMetadata = dict[str, dict[str, Any]]
"""What is good to know but need not go back, as `{provider: {key: value}}`."""


class _WithMetadata(Struct, frozen=True, kw_only=True, omit_defaults=True):
    provider_metadata: ProviderMetadata = field(default_factory=dict)


class TextItem(_WithMetadata, frozen=True, tag="text"):
    """Text among a tool's output."""

    text: str


class ImageUrlItem(_WithMetadata, frozen=True, tag="image-url"):
    """A link to an image among a tool's output."""

    url: str


class FileUrlItem(_WithMetadata, frozen=True, tag="file-url"):
    """A link to a file among a tool's output."""

    url: str


class ImageDataItem(_WithMetadata, frozen=True, tag="image-data"):
    """A base64 image among a tool's output."""

    data: str
    media_type: str = field(name="mediaType")


class FileDataItem(_WithMetadata, frozen=True, tag="file-data"):
    """A base64 file among a tool's output."""

    data: str
    media_type: str = field(name="mediaType")
    filename: str | None = None


OutputItem = TextItem | ImageUrlItem | FileUrlItem | ImageDataItem | FileDataItem
"""One piece of a ContentOutput."""


class TextOutput(_WithMetadata, frozen=True, tag="text"):
    """A tool returned text."""

    value: str


class ErrorTextOutput(_WithMetadata, frozen=True, tag="error-text"):
    """A tool failed with this message."""

    value: str


class JsonOutput(_WithMetadata, frozen=True, tag="json"):
    """A tool returned a JSON value."""

    value: Any


class ErrorJsonOutput(_WithMetadata, frozen=True, tag="error-json"):
    """A tool failed with this JSON value."""

    value: Any


class ExecutionDenied(_WithMetadata, frozen=True, tag="execution-denied"):
    """The call was not allowed to run."""

    reason: str | None = None


class ContentOutput(_WithMetadata, frozen=True, tag="content"):
    """A tool returned text, images and files, in this order."""

    value: list[OutputItem]


ToolOutput = TextOutput | ErrorTextOutput | JsonOutput | ErrorJsonOutput | ExecutionDenied | ContentOutput
"""How a tool call came out."""


class _SnakeContent(Echoing, frozen=True, kw_only=True):
    provider_metadata: ProviderMetadata = field(default_factory=dict)


class _CamelContent(Echoing, frozen=True, kw_only=True, rename=camel_case):
    provider_metadata: ProviderMetadata = field(default_factory=dict)


class Text(_SnakeContent, frozen=True, tag="text"):
    """A block of the answer's text. It is `commentary` if the provider marks it as no part of the final answer."""

    text: str
    commentary: bool = False


class Reasoning(_SnakeContent, frozen=True, tag="reasoning"):
    """A block of reasoning. If `redacted`, it has no text and its echo holds the ciphertext.

    If `declined`, its model gave up and another went on, so it is not sent back.
    """

    reasoning: str
    redacted: bool = False
    declined: bool = False


class File(_CamelContent, frozen=True, tag="file"):
    """A generated image, sound or other file. Byte values given as `data` are stored as a `data:` URL."""

    data: str | list[int]
    media_type: str
    transcript: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.data, str):
            force_setattr(self, "data", data_url(self.media_type, bytes(self.data)))

    @classmethod
    def from_data(cls, data: bytes | str, media_type: str, **fields: Any) -> Self:
        """The file for inline data, given as bytes or as base64 text. `fields` are its other fields."""
        return cls(data_url(media_type, data), media_type, **fields)

    @property
    def url(self) -> str:
        """Where the file is: a `data:` URL or a remote one."""
        return str(self.data)

    @property
    def bytes(self) -> builtins.bytes | None:
        """The inline bytes, or None for a remote file."""
        inline = split_data_url(self.url)
        return b64decode(inline[1] + "==") if inline else None


class Source(_CamelContent, frozen=True, tag="source"):
    """A web page or a document that the answer draws on."""

    source_type: Literal["url", "document"]
    id: str
    url: str | None = None
    title: str | None = None
    document_index: int | None = None


class ToolCall(_CamelContent, frozen=True, tag="tool-call"):
    """A tool call, whose `input` is JSON text. If `invalid`, it is the raw text instead and must not be run.

    If `declined`, its model gave up and another went on, so it is neither run nor sent back.
    """

    tool_call_id: str
    tool_name: str
    input: str
    provider_executed: bool = False
    dynamic: bool = False
    invalid: bool = False
    declined: bool = False

    @overload
    def parse(self) -> Any: ...
    @overload
    def parse(self, type: type[_T]) -> _T: ...
    @overload
    def parse(self, type: Any) -> Any: ...
    def parse(self, type: Any = Any) -> Any:
        """The input as any type of msgspec's or pydantic's. Raises ValueError if it is invalid or does not fit."""
        if self.invalid:
            is_whole = _json.is_json(self.input.encode(errors="replace"))
            why = "the call's turn did not end well" if is_whole else "the input is not whole JSON"
            raise ValueError(f"{why}: {self.input[:80]!r}")
        return typed(_json.loads(self.input), type)


class ToolResult(_CamelContent, frozen=True, tag="tool-result"):
    """The result of a tool call. A `preliminary` one is followed by a final one.

    `exception` is the name of the exception that the tool raised, if `output` has its text.
    """

    tool_call_id: str
    tool_name: str
    output: ToolOutput
    preliminary: bool = False
    provider_executed: bool = False
    exception: str | None = None


class Custom(_CamelContent, frozen=True, tag="custom"):
    """A block that only its provider understands. `kind` is `provider.type`; the block itself is in the echo.

    One that `declines` says that the model gave up here. It takes back the reasoning and the calls before it.
    """

    kind: str
    declines: bool = False


Content = Text | Reasoning | File | Source | ToolCall | ToolResult | Custom
"""One block of an answer."""
