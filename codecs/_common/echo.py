"""The provider echo, and the base of every struct that can hold some."""

from typing import Any, Self

from msgspec import Struct
from msgspec.structs import force_setattr, replace

OURS = "partwise"
"""The provider name on our own echoes and metadata. It is part of the stored format."""


class ProviderEcho(Struct, frozen=True):
    """What a provider sent and needs back on the next turn, such as a signature. The payload is any JSON."""

    provider: str
    payload: Any


class Echoing(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A value that carries echoes, in order."""

    provider_echoes: tuple[ProviderEcho, ...] = ()

    def __post_init__(self) -> None:
        # A list would make the value differ from its own saved copy.
        if type(self.provider_echoes) is not tuple:
            force_setattr(self, "provider_echoes", tuple(self.provider_echoes))

    def with_provider_echo(self, echo: ProviderEcho) -> Self:
        """A copy with `echo` after the echoes that it has."""
        return replace(self, provider_echoes=(*self.provider_echoes, echo))


def own_payload(holder: Echoing, provider: str) -> dict[str, Any] | None:
    """A shallow copy of the first payload that `provider` left on `holder`, or None if it left none."""
    for echo in holder.provider_echoes:
        if echo.provider == provider:
            return dict(echo.payload) if isinstance(echo.payload, dict) else {"payload": echo.payload}
    return None


def camel_case(field: str) -> str:
    """The AI SDK's spelling of a field. `provider_echoes` is ours, and is spelled alike in every vocabulary."""
    first, *rest = field.split("_")
    return field if field == "provider_echoes" else first + "".join(map(str.title, rest))


def tag_of(value: Struct | type[Struct]) -> str:
    """The `type` that a tagged struct has in JSON."""
    return str(value.__struct_config__.tag)
