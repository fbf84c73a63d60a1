"""The size of a context as its provider counted it, which a turn can carry as an echo. This is a stored format."""

from collections.abc import Sequence
from typing import Annotated

import msgspec

from partwise.codecs._common.echo import ProviderEcho, own_payload
from partwise.codecs._shortening.record import FirstVersion, struct_from_echo, struct_to_echo
from partwise.codecs._shortening.view import compaction_in, has_reasoning
from partwise.codecs.assembler import Response
from partwise.codecs.events import Finish
from partwise.codecs.parts import Message

_PROVIDER = "partwise.context"

_Size = Annotated[int, msgspec.Meta(ge=1, le=2**40)]


class ContextCount(msgspec.Struct, frozen=True):
    """The size of one request and its answer, as the provider counted it and as partwise estimated it."""

    version: FirstVersion
    tokens: _Size
    estimate: _Size

    def scaled(self, estimate: float, margin: float = 0) -> float:
        """Return the likely tokens of a later request that has this estimate.

        What is new may be of another kind, so it never counts below its estimate, and `margin` is the share to add to
        it.
        """
        ratio, growth = self.tokens / self.estimate, estimate - self.estimate
        return self.tokens + growth * (min(max(ratio, 1), 3) + margin if growth > 0 else ratio)

    def as_echo(self) -> ProviderEcho:
        """Return the echo in which a turn carries this count."""
        return struct_to_echo(_PROVIDER, self)


def last_count(messages: Sequence[Message]) -> ContextCount | None:
    """Return the count that the latest turn with one carries, or None if there is none or it cannot be read."""
    for message in reversed(messages):
        if message.provider_echoes and own_payload(message, _PROVIDER):
            return struct_from_echo(message, _PROVIDER, ContextCount)
    return None


def tokens_after(ending: Finish, response: Response) -> int | None:
    """Return the size of the context after an answer, or None if its usage is a sum over several passes."""
    if ending.context_tokens is not None:
        return ending.context_tokens
    if any(getattr(part, "provider_executed", False) or compaction_in(part) for part in response.message.content):
        return None
    usage = response.usage
    hidden = 0 if has_reasoning([response.message]) else usage.reasoning_tokens or 0
    return usage.input_tokens and usage.input_tokens + max((usage.output_tokens or 0) - hidden, 0)
