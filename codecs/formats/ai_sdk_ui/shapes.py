"""The common shapes of an assistant's UI part: text, reasoning and calls, with no metadata but our echoes."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from msgspec import Meta, field

from partwise.codecs._common._json import Object
from partwise.codecs._common.echo import ProviderEcho
from partwise.codecs.formats._read_request.shapes import Shape, fitting


class _Ours(Shape):
    echoes: tuple[ProviderEcho, ...] = ()


class _Metadata(Shape):
    partwise: _Ours = field(default_factory=_Ours)


class Words(Shape, rename="camel"):
    type: Literal["text", "reasoning"]
    text: str
    id: str = ""
    state: str = ""
    provider_metadata: _Metadata = field(default_factory=_Metadata)


class Call(Shape, rename="camel"):
    type: Annotated[str, Meta(pattern="^tool-")]
    tool_call_id: str
    state: str = ""
    input: Any = {}
    output: Any = None
    error_text: Any = None
    approval: Object | None = None
    provider_executed: bool = False
    call_provider_metadata: _Metadata = field(default_factory=_Metadata)
    result_provider_metadata: _Metadata = field(default_factory=_Metadata)


as_words: Callable[[Object], Words | None] = fitting(Words)
as_call: Callable[[Object], Call | None] = fitting(Call)
