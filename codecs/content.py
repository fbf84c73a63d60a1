"""Defines Content, the blocks of an assembled answer. The JSON is the Rust crate ai-sdk-provider's, with additions."""

import builtins
from base64 import b64decode
from typing import Any, Literal, Self, TypeVar, overload

from msgspec import Struct, field
from msgspec.structs import force_setattr

from partwise.codecs._common import _json
from partwise.codecs._common.echo import Echoing, camel_case
from partwise.codecs._common.media_types import data_url, split_data_url
from partwise.codecs._user_types.conversion import convert_to_type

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
"""What is good to know but need not go back, by the provider's name and then by key."""


class _WithMetadata(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The base class of a tool's outputs and their items, which have metadata but no echoes."""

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
    """The output of a tool that returned text."""

    value: str


class ErrorTextOutput(_WithMetadata, frozen=True, tag="error-text"):
    """The output of a tool that failed with a message."""

    value: str


class JsonOutput(_WithMetadata, frozen=True, tag="json"):
    """The output of a tool that returned a JSON value."""

    value: Any


class ErrorJsonOutput(_WithMetadata, frozen=True, tag="error-json"):
    """The output of a tool that failed with a JSON value."""

    value: Any


class ExecutionDenied(_WithMetadata, frozen=True, tag="execution-denied"):
    """The output of a call that was not allowed to run."""

    reason: str | None = None


class ContentOutput(_WithMetadata, frozen=True, tag="content"):
    """The output of a tool that returned a sequence of texts, images and files."""

    value: list[OutputItem]


ToolOutput = TextOutput | ErrorTextOutput | JsonOutput | ErrorJsonOutput | ExecutionDenied | ContentOutput
"""How a tool call came out."""


class _SnakeContent(Echoing, frozen=True, kw_only=True):
    """The base class of the blocks whose JSON keys are in snake_case."""

    provider_metadata: ProviderMetadata = field(default_factory=dict)


class _CamelContent(Echoing, frozen=True, kw_only=True, rename=camel_case):
    """The base class of the blocks whose JSON keys are in camelCase."""

    provider_metadata: ProviderMetadata = field(default_factory=dict)


class Text(_SnakeContent, frozen=True, tag="text"):
    """A block of the answer's text.

    Args:
        text: The text.
        commentary: Whether the provider marks it as no part of the final answer.
    """

    text: str
    commentary: bool = False


class Reasoning(_SnakeContent, frozen=True, tag="reasoning"):
    """A block of the model's reasoning.

    Args:
        reasoning: The text.
        redacted: Whether it is encrypted, so that it has no text and its echo holds the ciphertext.
        declined: Whether its model gave up and another went on, so that it is not sent back.
    """

    reasoning: str
    redacted: bool = False
    declined: bool = False


class File(_CamelContent, frozen=True, tag="file"):
    """A generated image, sound or other file.

    Args:
        data: A `data:` URL or a remote one. Byte values are stored as a `data:` URL.
        media_type: Its media type, such as `image/png`.
        transcript: The spoken words, for audio.
    """

    data: str | list[int]
    media_type: str
    transcript: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.data, str):
            force_setattr(self, "data", data_url(self.media_type, bytes(self.data)))

    @classmethod
    def from_data(cls, data: builtins.bytes | str, media_type: str, **fields: Any) -> Self:
        """Return a file that holds its data inline.

        Args:
            data: The bytes, or base64 text.
            media_type: Its media type, such as `image/png`.
            **fields: The file's other fields.
        """
        return cls(data_url(media_type, data), media_type, **fields)

    @property
    def url(self) -> str:
        """The file's URL, which is a data URL or a remote one."""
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
    """A model's call of a tool.

    Args:
        tool_call_id: The id that its result must have.
        tool_name: The tool's name.
        input: The arguments as JSON text, which `parse` reads.
        provider_executed: Whether the provider runs the tool itself.
        dynamic: The AI SDK's mark for a tool that is defined at run time, such as an MCP server's.
        invalid: Whether the call is broken or rejected. Then `input` is the raw text, and the call must not be run.
        declined: Whether its model gave up and another went on, so that it is neither run nor sent back.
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
        """Parse the call's input.

        Args:
            type: Any msgspec or pydantic type to convert it to. By default it stays plain JSON values.

        Raises:
            ValueError: The call is invalid, or its input does not fit the type.
        """
        if self.invalid:
            is_whole = _json.is_json(self.input.encode(errors="replace"))
            why = "the call's turn did not end well" if is_whole else "the input is not whole JSON"
            raise ValueError(f"{why}: {self.input[:80]!r}")
        return convert_to_type(_json.loads(self.input), type)


class ToolResult(_CamelContent, frozen=True, tag="tool-result"):
    """The result of a tool call.

    Args:
        tool_call_id: The id of the call.
        tool_name: The tool's name.
        output: What the tool returned, or how it failed.
        preliminary: Whether a final result is still to follow.
        provider_executed: Whether the provider ran the tool itself.
        exception: The name of the exception that the tool raised, if `output` has its text.
    """

    tool_call_id: str
    tool_name: str
    output: ToolOutput
    preliminary: bool = False
    provider_executed: bool = False
    exception: str | None = None


class Custom(_CamelContent, frozen=True, tag="custom"):
    """A block that only its provider understands. The block itself is in the echo.

    Args:
        kind: Its name, as `provider.type`.
        declines: Whether the model gave up here, which takes back the reasoning and the calls before it.
    """

    kind: str
    declines: bool = False


Content = Text | Reasoning | File | Source | ToolCall | ToolResult | Custom
"""One block of an answer."""
