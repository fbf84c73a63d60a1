"""Reads and writes the fields of events and Content that decide what partwise does next.

Each is a declared field, so it survives a stage that clears `provider_metadata`. Each is also a key under
`provider_metadata["partwise"]`, which is all that stored events and other versions of partwise may have or look for.
"""

from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from partwise.codecs._common import _json
from partwise.codecs._common.echo import OURS, ProviderEcho
from partwise.codecs.content import Custom, ProviderMetadata, Reasoning, ToolCall, ToolResult
from partwise.codecs.events import Finish, FinishStep, TypedOutput

_Declinable = TypeVar("_Declinable", bound=Reasoning | ToolCall)


def declines(event: object) -> bool:
    """Return whether this event takes back the reasoning and the calls before it, as another model goes on."""
    return isinstance(event, Custom) and (event.declines or bool(_key(event.provider_metadata, "declines")))


def as_declining(block: Custom) -> Custom:
    """Return the block, marked as one that takes back the reasoning and the calls before it."""
    return replace(block, declines=True, provider_metadata=_with_key(block.provider_metadata, "declines", True))


def is_declined(block: object) -> bool:
    """Return whether this block has been taken back, so that it is neither run nor sent again."""
    if not isinstance(block, (Reasoning, ToolCall)):
        return False
    return block.declined or bool(block.provider_metadata and _key(block.provider_metadata, "declined"))


def as_declined(block: _Declinable) -> _Declinable:
    """Return the block, marked as taken back."""
    return replace(block, declined=True, provider_metadata=_with_key(block.provider_metadata, "declined", True))


def has_raised(result: ToolResult) -> bool:
    """Return whether the result holds the text of a tool's exception, which a client may not be shown."""
    return result.exception is not None or "exception" in result.provider_metadata.get(OURS, {})


def as_raised(result: ToolResult, exception: str) -> ToolResult:
    """Return the result, marked with the name of the exception whose text it holds."""
    metadata = _with_key(result.provider_metadata, "exception", exception)
    return replace(result, exception=exception, provider_metadata=metadata)


def late_echoes(ending: Finish | FinishStep) -> dict[str, ProviderEcho]:
    """Return the echoes that came after their reasoning had ended, by the ids of those blocks."""
    if ending.late_echoes or not isinstance(stored := _key(ending.provider_metadata, "late_echoes"), dict):
        return ending.late_echoes
    echoes = ((id, echo) for id, echo in stored.items() if isinstance(echo, dict))
    return {id: ProviderEcho(str(echo.get("provider")), echo.get("payload")) for id, echo in echoes}


def with_late_echoes(finish: Finish, echoes: dict[str, ProviderEcho]) -> Finish:
    """Return the ending with these echoes for reasoning that has ended."""
    metadata = _with_key(finish.provider_metadata, "late_echoes", msgspec.to_builtins(echoes))
    return replace(finish, late_echoes=echoes, provider_metadata=metadata)


def typed_output(declared: TypedOutput | None, metadata: ProviderMetadata) -> TypedOutput | None:
    """Return the typed answer, given the field and the metadata of a Finish or a Response."""
    ours = metadata.get(OURS, {})
    return declared or (TypedOutput(ours["output"]) if "output" in ours else None)


def with_output(finish: Finish, value: Any) -> Finish:
    """Return the ending with this typed answer. If msgspec cannot write the value, its JSON is kept beside it."""
    try:
        msgspec.json.encode(value)
        output = TypedOutput(value)
    except (TypeError, ValueError):
        output = TypedOutput(_json.plain(value))
        output.value = value
    metadata = _with_key(finish.provider_metadata, "output", output.json)
    return replace(finish, typed_output=output, provider_metadata=metadata)


def _key(metadata: ProviderMetadata, key: str) -> Any:
    return metadata.get(OURS, {}).get(key)


def _with_key(metadata: ProviderMetadata, key: str, value: object) -> ProviderMetadata:
    return metadata | {OURS: metadata.get(OURS, {}) | {key: value}}
