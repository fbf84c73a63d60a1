"""The token limit for an API that requires one, when the caller has set none."""

from functools import lru_cache

from partwise.codecs.formats.profiles import names

# The usual limit, and the most that every host of the model takes, which is from LiteLLM. pydantic-ai: before 4.5,
# Claude refuses a request whose input and limit together pass its window, so there the usual one is low.
_LENGTHS = {
    "claude-1": (4096, 4096),
    "claude-instant": (4096, 4096),
    "claude-haiku-3.5": (8192, 8192),
    "claude-3.7": (8192, 64_000),
    "claude-opus-4": (8192, 32_000),
    "claude-4.5": (64_000, 64_000),
    "claude-opus-4.6": (64_000, 128_000),
    "claude-4.7": (64_000, 128_000),
}
_UNKNOWN = (8192, None)


@lru_cache(maxsize=256)
def token_limits_for(model: str) -> tuple[int, int | None]:
    """Return the model's default token limit, and the most that it takes if that is known."""
    name = names.resolve(model)
    row = name and names.find(name, _LENGTHS)
    return _LENGTHS[row] if row else _UNKNOWN
