"""Defines what can differ between models, and the shape of a vendor's table."""

from typing import Any, Literal

from msgspec import Struct, field

from partwise.codecs._common._json import merged
from partwise.codecs.formats._options import EFFORTS, Effort

CLAUDE, CHAT, RESPONSES, AWS = "anthropic-messages", "openai-chat", "openai-responses", "bedrock-converse"
GEMINI, INTERACTIONS, OLLAMA = "gemini", "gemini-interactions", "ollama"


class Profile(Struct, frozen=True, kw_only=True):
    """What one model takes at one provider. The defaults are for an unknown model, which is sent what is asked for."""

    vendor: str = ""  # the AI SDK's name, under which a browser refers to an uploaded file
    call_id: str = r"[\w-]{1,64}"
    tool_name: str = r"[\w-]{1,64}"
    cache: Literal["cache_control", "cachePoint", "prompt_cache_breakpoint"] | None = None
    auto_cache: Literal["all", "not-tools", "before-the-end", "none"] = "all"  # where `cache="auto"` may put points
    # The conversation
    system_in_place: bool = True  # otherwise a late system message is the user's text
    prefill: bool = True  # a request may end in the assistant's turn
    unsigned_reasoning: bool = False  # goes back to the provider that wrote it
    reasoning_on_calls: bool = False  # a turn with calls needs `reasoning_content`, if only an empty one
    reasoning_in_text: bool = False  # goes back between <think> tags
    reasoning_needs_next_id: bool = False
    binds_thinking: bool = False  # a signature holds only while all that came before it is unchanged
    calls_need_signature: bool = False
    signs_own_calls: bool = False  # so an unsigned call of the provider's is an older model's, and is refused too
    pdf_as_url: bool = False
    in_results: tuple[str, ...] = ("image", "document", "video")  # the media that a tool's result may hold
    beside_results: tuple[str, ...] = ("text", "image", "document", "video", "audio")  # and its message
    error_flag: bool = True
    # Reasoning
    reasoning: Literal["effort", "adaptive", "budget"] = "effort"  # how it is asked for
    efforts: tuple[Effort, ...] = EFFORTS  # with "none" if it can be switched off
    budgets: tuple[int, int] | None = None  # the least and the most tokens, if it takes a number
    effort_path: str = ""  # on Converse, where each vendor has its own
    effort_switch: str = ""  # the path of an "enabled" that goes with an effort; with neither, it does not reason
    off_switch: Literal["disabled", "between_tools"] = "disabled"  # Claude's `thinking.type` for "none"
    reasons_unasked: bool = False
    hides_thinking: bool = False  # its text is empty unless a summary is asked for
    effort_with_tools: Literal["any", "unsaid", "none"] = "any"  # "unsaid" allows "none" too
    # Other options
    lenient: bool = True  # a client's settings go as posted: the model is unknown, or a router fits them to it
    token_limit: str = "max_tokens"
    usage_switch: bool = True  # on chat, a stream is asked for its usage
    stop: bool = True
    sampling: Literal["both", "unless-reasoning", "one", "neither"] = "both"  # "one" is also only unless reasoning
    forced_tools: bool = True
    forced_while_reasoning: bool = True
    json_answer: Literal["schema", "without-tools", "none"] = "schema"
    json_mode: bool = False  # without a schema, it can still be held to JSON


Traits = dict[str, Any]


def traits(like: Traits | None = None, /, **differences: Any) -> Traits:
    """Return some fields of a Profile: those of `like`, with these differences.

    Under `on`, a format's name leads to those that hold only in that format.
    """
    return merged(like or {}, differences)


def efforts(names: str) -> tuple[str, ...]:
    """Split a list of efforts at its spaces."""
    return tuple(names.split())


class Vendor(Struct, frozen=True, kw_only=True):
    """One vendor's table: the traits of its own service, and of each of its models."""

    providers: str  # a pattern for the `provider` that means its own service
    formats: tuple[str, ...] = (CHAT, RESPONSES)  # those that its table is written for
    service: Traits = field(default_factory=dict)  # what holds at its own service, also if no model is named
    models: dict[str, Traits]  # what holds wherever the model is served; `names.find` says which row a name gets
