"""Defines ProviderEcho, and the base class of every struct that can hold echoes."""

from typing import Any, Self

from msgspec import Struct
from msgspec.structs import force_setattr, replace

OURS = "partwise"
"""The provider name on our own echoes and metadata. It is part of the stored format."""


class ProviderEcho(Struct, frozen=True):
    """Data that a provider sent and needs back on the next turn, such as a signature.

    Args:
        provider: The name of the provider that sent it. It goes back to no other.
        payload: The data, which is any JSON.
    """

    provider: str
    payload: Any


class Echoing(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The base class of the values that carry provider echoes, in order."""

    provider_echoes: tuple[ProviderEcho, ...] = ()

    def __post_init__(self) -> None:
        # A list would make the value differ from its own saved copy.
        if type(self.provider_echoes) is not tuple:
            force_setattr(self, "provider_echoes", tuple(self.provider_echoes))

    def with_provider_echo(self, echo: ProviderEcho) -> Self:
        """Return a copy with one more echo.

        Args:
            echo: The echo to add after the existing ones.
        """
        return replace(self, provider_echoes=(*self.provider_echoes, echo))


def own_payload(holder: Echoing, provider: str) -> dict[str, Any] | None:
    """Return a shallow copy of the payload of the first echo from `provider` on `holder`, or None if there is none."""
    for echo in holder.provider_echoes:
        if echo.provider == provider:
            return dict(echo.payload) if isinstance(echo.payload, dict) else {"payload": echo.payload}
    return None


def camel_case(field: str) -> str:
    """Return a field's name in the AI SDK's camelCase. Our `provider_echoes` is spelled alike in every vocabulary."""
    first, *rest = field.split("_")
    return field if field == "provider_echoes" else first + "".join(map(str.title, rest))


def tag_of(value: Struct | type[Struct]) -> str:
    """Return the `type` that a tagged struct has in JSON."""
    return str(value.__struct_config__.tag)
