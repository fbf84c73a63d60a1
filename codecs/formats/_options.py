"""The settings that every vendor spells differently."""

from collections.abc import Sequence
from typing import Any, Literal, get_args

from msgspec import Struct, field
from msgspec.structs import asdict, force_setattr

from partwise.codecs._common._json import Object

Effort = Literal["none", "minimal", "low", "medium", "high", "xhigh", "max"]
EFFORTS: tuple[Effort, ...] = get_args(Effort)
TOOL_MODES = ("auto", "none", "required")


class AsPosted(Struct, frozen=True):
    """The settings and built-in tools of a decoded request, as posted, which only its own format can send on."""

    format: str
    settings: Object = field(default_factory=dict)
    spellings: dict[str, tuple[Any, Object]] = field(default_factory=dict)  # each option as read, and as it was written
    tools: list[tuple[int, Object]] = field(default_factory=list)  # the built-in ones, each with its position
    missed: list[str] | None = None  # the paths of the settings that another format is the worse without; None for all


class Options(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Settings that `encode` spells for each format, with a warning for what one cannot say. None sends nothing.

    OpenAI's formats get `response_schema` as `strict` wherever it can be made so. Each object is closed and all its
    keys are required, so the model writes an optional field too, and the answer still fits your type. What strict mode
    refuses, such as `uniqueItems`, the format `uri` or a default, moves into the description. A schema with a mapping,
    a tuple or a value of any type cannot be strict. It goes as it is, with a warning that does not raise under
    `strict=True`. A schema that a client posted is never narrowed, and is strict only if the client's was. Claude gets
    closed objects too, with bounds and the string formats that it does not know in the description.

    `cache="auto"` marks the end of the request, the system text, the end of the request before it and the tools, in
    that order. It keeps your own points, and adds only as many as make four. It does so for Anthropic's format, for
    Claude and Nova on Bedrock, and for Claude on OpenRouter. Gemini on OpenRouter gets one point, on the last user's
    message before the end. OpenAI, Gemini's own API and other providers cache by themselves, and get none.

    Args:
        max_tokens: The most tokens that the answer may have.
        temperature: The sampling temperature.
        top_p: The probability mass for nucleus sampling.
        stop: A stop sequence, or several.
        tool_choice: `auto`, `none`, `required` or a tool's name.
        parallel_tool_calls: Whether one turn may have several calls.
        response_schema: A JSON schema for the answer. A model that cannot be held to one gets it as system text, and
            JSON mode if it has that, with a warning. Gemini 2.5, Ollama and vLLM get that text only beside tools. A
            run's `output=` sets it for you.
        reasoning: An effort (`none`, `minimal`, `low`, `medium`, `high`, `xhigh` or `max`), or a number of tokens.
            Claude from 4.7 is asked for a summary of its reasoning, which would otherwise be empty. An older Claude
            cannot start to think in the middle of a turn, so its budget is left out while the turn's calls have no
            thinking.
        truncate: Whether the server may cut a prompt that is too long. False makes Ollama refuse one, where it would
            cut it in silence. True also lets Responses drop its oldest items.
        cache: `"auto"` adds cache points where the provider needs them, and `"off"` adds none. A part's own
            `cache_control` is sent either way.
        as_posted: Set by `decode`. Without it, a client's other settings and built-in tools are not passed on.

    Raises:
        ValueError: `reasoning` or `cache` has an unknown value.
        TypeError: `tool_choice` is not a string, or `response_schema` is not a dict.
    """

    max_tokens: int | None = None
    temperature: float | None = None
    top_p: float | None = None
    stop: Sequence[str] | None = None
    tool_choice: str | None = None
    parallel_tool_calls: bool | None = None
    response_schema: dict[str, Any] | None = None
    reasoning: Effort | int | None = None
    truncate: bool | None = None
    cache: Literal["auto", "off"] | None = None
    as_posted: AsPosted | None = None

    def __post_init__(self) -> None:
        if self.stop is not None:
            force_setattr(self, "stop", [self.stop] if isinstance(self.stop, str) else list(self.stop))
        if isinstance(self.cache, bool):
            force_setattr(self, "cache", "auto" if self.cache else "off")
        if self.cache not in (None, "auto", "off"):
            raise ValueError(f"cache is {self.cache!r:.80}; give 'auto' or 'off'")
        if isinstance(self.reasoning, bool):
            force_setattr(self, "reasoning", "medium" if self.reasoning else "none")
        if not (self.reasoning in (None, *EFFORTS) or (isinstance(self.reasoning, int) and self.reasoning >= 0)):
            raise ValueError(f"reasoning is {self.reasoning!r}; give a number of tokens or one of {', '.join(EFFORTS)}")
        if not isinstance(self.tool_choice, str | None):
            raise TypeError(f"tool_choice is {self.tool_choice!r:.80}; give {', '.join(TOOL_MODES)} or a tool's name")
        if not isinstance(self.response_schema, dict | None):
            raise TypeError("response_schema must be a JSON schema, such as msgspec.json.schema(YourType) gives")


def merge_options(*layers: Options | None) -> Options | None:
    """Return the options in which each field is that of the last layer that sets it, or None if all are None."""
    present = [layer for layer in layers if layer is not None]
    if len(present) < 2:
        return present[0] if present else None
    return Options(**{name: value for layer in present for name, value in asdict(layer).items() if value is not None})
