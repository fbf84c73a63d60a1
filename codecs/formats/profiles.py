"""What one provider or model does differently, as data. No code outside this file knows a vendor's or a model's name.

A format's first row suits its own vendor's newest models, and later rows override earlier ones. A row applies if the
`provider` or the `model` that the caller named matches its pattern. Each row has its evidence above it; "profiles"
there are those of pydantic-ai 2, whose maintainers check them against the live services.
"""

import re
from functools import lru_cache
from typing import Any, Literal

from msgspec import Struct


class Profile(Struct, frozen=True, kw_only=True):
    vendor: str = ""  # the AI SDK's name, under which a browser refers to an uploaded file
    call_id: str = r"[\w-]{1,64}"
    tool_name: str = r"[\w-]{1,64}"
    cache: Literal["cache_control", "cachePoint", "prompt_cache_breakpoint"] | None = None
    # The conversation
    system_in_place: bool = False
    prefill: bool = True
    unsigned_reasoning: bool = False  # goes back to the provider that wrote it
    reasoning_on_calls: bool = False  # a turn with calls needs `reasoning_content`, if only an empty one
    reasoning_in_text: bool = False  # goes back between <think> tags
    reasoning_needs_next_id: bool = False
    calls_need_signature: bool = False
    signs_own_calls: bool = False  # so an unsigned call of the provider's is an older model's, and is refused too
    pdf_as_url: bool = False
    in_results: tuple[str, ...] = ("image", "document", "video")  # the media that a tool's result may hold
    beside_results: tuple[str, ...] = ("text", "image", "document", "video", "audio")  # and its message
    error_flag: bool = True
    # Options
    token_limit: str = "max_tokens"
    sampling: Literal["both", "one", "unless-reasoning", "neither"] = "both"  # of temperature and top_p
    reasoning: Literal["effort", "adaptive", "budget"] = "effort"
    always_reasons: bool = False
    least_effort: str = "none"
    top_effort: str = "max"
    forced_tools: bool = True


class _Row(Struct, frozen=True):
    formats: tuple[str, ...]
    traits: dict[str, Any]
    provider: str | None
    model: str | None


def _row(*formats: str, provider: str | None = None, model: str | None = None, **traits: Any) -> _Row:
    return _Row(formats, traits, provider, model)


def _other_than(pattern: str) -> str:
    return f"^(?!.*(?:{pattern}))"


_CLAUDE, _CHAT, _RESPONSES, _AWS = "anthropic-messages", "openai-chat", "openai-responses", "bedrock-converse"
_GOOGLE = ("gemini", "gemini-interactions")

_OPENAI_MODELS = r"(ft:)?(gpt-(?!oss)|chatgpt|o\d|codex)"
_NOT_OPENAI = {"provider": _other_than("openai|azure"), "model": f"^(?!{_OPENAI_MODELS})"}
_NOT_ANTHROPIC = {"provider": _other_than("anthropic|claude|bedrock|vertex|azure"), "model": _other_than("claude")}
_CLAUDE_TO_4_5 = r"claude-([23]|(opus|sonnet|haiku)-4([-.][0-5](?!\d)|[-@]20|$))"
_CLAUDE_4_6 = r"claude-(opus|sonnet)-4[-.]6"
_MISTRAL_MODELS = r"(mi[sx]|minis|magis|codes|devs|pix|vox)tral"

_TABLE = (
    # The types of the openai client 3.74.
    _row(_CHAT, _RESPONSES, vendor="openai", cache="prompt_cache_breakpoint"),
    _row(_CHAT, call_id=r"[\w-]{1,40}", token_limit="max_completion_tokens"),
    _row(_RESPONSES, reasoning_needs_next_id=True),
    # The same types: breakpoints are for gpt-5.6 and later. Profiles: reasoning models take no sampling settings.
    _row(_CHAT, _RESPONSES, model=r"^(ft:)?(gpt-([34]|5(\.[0-5](?!\d)|-|$))|chatgpt|o\d|codex)", cache=None),
    _row(_CHAT, _RESPONSES, model=r"^(o\d|gpt-[5-9](?!.*chat))", sampling="unless-reasoning"),
    # OpenAI's reference: the effort `none` came with gpt-5.1, `minimal` is gpt-5's, and `xhigh` came after both.
    _row(_CHAT, _RESPONSES, model=r"^(o\d|gpt-5(\.1)?(-(?!codex-max)|$))", top_effort="high"),
    _row(_CHAT, _RESPONSES, model=r"^gpt-5(-(?!chat)|$)", sampling="neither", least_effort="minimal"),
    _row(_CHAT, _RESPONSES, model=r"^o\d", sampling="neither", least_effort="low"),
    # Compatible servers know the older name of the limit, and some refuse a key that they do not know.
    _row(_CHAT, _RESPONSES, **_NOT_OPENAI, cache=None, token_limit="max_tokens"),
    _row(_CHAT, model=f"^{_OPENAI_MODELS}", token_limit="max_completion_tokens"),
    # Recorded requests to xAI and DeepSeek have reasoning before an item without an id.
    _row(_RESPONSES, provider=r"x\.?ai|grok|deepseek", model="grok|deepseek", reasoning_needs_next_id=False),
    # Recorded requests to OpenRouter mark cache points as Anthropic does.
    _row(_CHAT, provider="openrouter|litellm", cache="cache_control"),
    # Mistral's tokenizer refuses any other id, wherever it is served. Recorded requests to its API have `document_url`.
    _row(_CHAT, provider="mistral", model=_MISTRAL_MODELS, call_id=r"[a-zA-Z0-9]{9}"),
    _row(_CHAT, provider="mistral", model=f"^{_MISTRAL_MODELS}-", pdf_as_url=True),
    # In thinking mode, both answer 400 to a turn with calls that lacks the field.
    _row(_CHAT, provider="deepseek|moonshot|kimi", model="^(deepseek|kimi)-", reasoning_on_calls=True),
    # MiniMax asks for its <think> text to stay in the history.
    _row(_CHAT, provider="minimax", model="minimax", reasoning_in_text=True),
    # The types of the anthropic client 2.23, which have a system role and no sampling settings.
    _row(_CLAUDE, vendor="anthropic", call_id=r"[\w-]{1,128}", cache="cache_control", system_in_place=True),
    _row(_CLAUDE, reasoning="adaptive", sampling="neither"),
    # Other vendors copy the older API. MiMo answers 400 unless its own thinking, which it does not sign, comes back.
    _row(_CLAUDE, **_NOT_ANTHROPIC, system_in_place=False, reasoning="budget", sampling="both"),
    _row(_CLAUDE, **_NOT_ANTHROPIC, unsigned_reasoning=True),
    # botocore 1.45's model. Profiles: Claude takes no document or video beside a result, nor a video in one.
    _row(_AWS, vendor="bedrock", call_id=r"[\w.:-]{1,64}", cache="cachePoint", beside_results=("text", "image")),
    _row(_AWS, model="claude", call_id=r"[\w-]{1,64}", in_results=("image", "document")),
    # Profiles, for each generation of Claude. Sonnet 5 answers 200 to a system message in place, and ignores it.
    _row(_CLAUDE, _AWS, model="claude", reasoning="adaptive", sampling="neither", prefill=False),
    _row(_CLAUDE, model="claude", unsigned_reasoning=False),
    _row(_CLAUDE, _AWS, model=_CLAUDE_4_6, sampling="one", top_effort="high"),
    _row(_CLAUDE, _AWS, model=_CLAUDE_TO_4_5, reasoning="budget", sampling="one", prefill=True),
    _row(_CLAUDE, model=rf"{_CLAUDE_TO_4_5}|{_CLAUDE_4_6}|opus-4[-.]7|sonnet-5(?![-.]\d(?!\d))", system_in_place=False),
    _row(_CLAUDE, _AWS, model=r"claude-(fable|mythos|(opus|sonnet)-5[-.]5)", always_reasons=True),
    _row(_CLAUDE, _AWS, model=r"claude-((fable|mythos)-5[-.][12]|(opus|sonnet)-5[-.]5)", forced_tools=False),
    # Profiles, for the other models on Bedrock.
    _row(_AWS, model=_other_than("claude|nova|arn:"), cache=None),
    _row(_AWS, model="nova", in_results=("image", "video"), beside_results=("text", "image", "document", "video")),
    _row(_AWS, provider="llama|mistral|writer", model=r"llama|meta\.|mistral|writer|palmyra", beside_results=()),
    _row(_AWS, model="mistral", in_results=("document",)),
    _row(_AWS, provider="writer", model="writer|palmyra", in_results=(), error_flag=False),
    # The types of google-genai 3.12. Signatures on calls, levels of thinking and media in results came with Gemini 3.
    _row(*_GOOGLE, vendor="google", tool_name=r"[A-Za-z_][\w-]{0,63}", calls_need_signature=True, top_effort="high"),
    _row(*_GOOGLE, always_reasons=True),
    _row(*_GOOGLE, model=r"gemini-[3-9]", signs_own_calls=True),
    _row(*_GOOGLE, model=r"gemini-[12][.-]", calls_need_signature=False, in_results=(), reasoning="budget"),
    _row(*_GOOGLE, model=r"gemini-[12]\.\d-flash", always_reasons=False),
    # Ollama's API types.
    _row("ollama", call_id=r"(?s).+", top_effort="high"),
)


@lru_cache(maxsize=256)
def profile_for(format: str, provider: str, model: str | None) -> Profile:
    traits: dict[str, Any] = {}
    for row in _TABLE:
        tests = [(pattern, name) for pattern, name in ((row.provider, provider), (row.model, model)) if pattern]
        if format in row.formats and (not tests or any(name and re.search(p, name.lower()) for p, name in tests)):
            traits |= row.traits
    return Profile(**traits)
