"""OpenAI's models. The efforts, the defaults and the rule on sampling are pydantic-ai's, and LiteLLM agrees."""

from partwise.codecs.formats.profiles.traits import CHAT, Vendor, efforts, traits

_GPT_4O = traits(lenient=False, cache=None, efforts=())
# pydantic-ai: schemas came with gpt-4o-2024-08-06. The client's types: JSON mode is for the Turbo models.
_GPT_4 = traits(_GPT_4O, json_answer="none")
_TURBO = traits(_GPT_4, json_mode=True)

# `stop` is refused from o3 on: langgenius/dify#18971, huggingface/smolagents#1671, and LiteLLM for all of GPT-5 on.
_O1 = traits(_GPT_4O, efforts=efforts("low medium high"), reasons_unasked=True, sampling="neither")
_O3 = traits(_O1, stop=False)
_GPT_5 = traits(_O3, efforts=efforts("minimal low medium high"))
_CHAT_LATEST = traits(_O3, efforts=efforts("medium"))
_PRO = traits(_O3, efforts=efforts("medium high xhigh"))
# LiteLLM: these take no schema.
_LATER_PRO = traits(_PRO, json_answer="none")
_RESEARCH = traits(_O3, json_answer="none", forced_tools=False)
_CODEX_MAX = traits(_O3, efforts=efforts("low medium high xhigh"))

_GPT_5_1 = traits(_O3, efforts=efforts("none low medium high"), reasons_unasked=False, sampling="unless-reasoning")
_GPT_5_2 = traits(_GPT_5_1, efforts=efforts("none low medium high xhigh"))
# Chat refuses function tools beside an effort: pipecat-ai/pipecat#4043, charmbracelet/crush#2913.
_GPT_5_4 = traits(_GPT_5_2, on={CHAT: traits(effort_with_tools="unsaid")})
_GPT_5_5 = traits(_GPT_5_4, reasons_unasked=True)
# Now also beside the default effort: BerriAI/litellm#34569. pydantic-ai: only Responses takes `max`.
_GPT_5_6 = traits(
    _GPT_5_5,
    cache="prompt_cache_breakpoint",
    efforts=efforts("none low medium high xhigh max"),
    on={CHAT: traits(efforts=efforts("none low medium high xhigh"), effort_with_tools="none")},
)
_ASTRA = traits(
    _GPT_5_6,
    efforts=efforts("low medium high xhigh max"),
    sampling="neither",
    on={CHAT: traits(efforts=efforts("low medium high xhigh"))},
)

OPENAI = Vendor(
    providers="openai|azure",
    # The types of the openai client 3.74.
    service=traits(cache="prompt_cache_breakpoint", on={CHAT: traits(token_limit="max_completion_tokens")}),
    models={
        "gpt-3.5": _TURBO,
        "gpt-4": _GPT_4,
        "gpt-4o": _GPT_4O,
        "gpt-4o-audio": _GPT_4,
        "gpt-4-turbo": _TURBO,
        "gpt-4-preview": _TURBO,
        "gpt-4o-2024-05-13": _TURBO,
        "chatgpt-4o": _TURBO,
        "gpt-4.1": _GPT_4O,
        "gpt-audio": _GPT_4,
        "gpt-realtime": _GPT_4,
        "o1": _O1,
        "o1-mini": traits(_O1, efforts=(), json_answer="none"),
        "o1-preview": traits(_O1, efforts=(), json_answer="none"),
        "o3": _O3,
        "o3-mini": _O1,
        "o3-deep-research": _RESEARCH,
        "o4": _O3,
        "o4-deep-research": _RESEARCH,
        "computer-use": traits(cache=None, json_answer="none"),
        "codex-mini": _O3,
        "gpt-5": _GPT_5,
        "gpt-5-chat": _GPT_4O,
        "gpt-5-codex": _O3,
        "gpt-5-pro": traits(_O3, efforts=efforts("high")),
        "gpt-5-search": traits(_O3, efforts=()),
        "gpt-5.1": _GPT_5_1,
        "gpt-5.1-chat": _CHAT_LATEST,
        "gpt-5.1-codex": _O3,
        "gpt-5.1-codex-max": _CODEX_MAX,
        "gpt-5.2": _GPT_5_2,
        "gpt-5.2-chat": _CHAT_LATEST,
        "gpt-5.2-pro": _PRO,
        "gpt-5.3-chat": _CHAT_LATEST,
        "chat-latest": _CHAT_LATEST,
        "gpt-5.4": _GPT_5_4,
        "gpt-5.4-pro": _LATER_PRO,
        "gpt-5.5": _GPT_5_5,
        "gpt-5.5-pro": _LATER_PRO,
        "gpt-5.6": _GPT_5_6,
        "gpt-6": _ASTRA,
        "gpt-6-luna": _GPT_5_6,
        "gpt-6-sol": _GPT_5_6,
        "gpt-6.1": _ASTRA,
        "gpt-6.1-terra": _GPT_5_6,
        "gpt-6.2": _ASTRA,
        "daybreak": _ASTRA,
    },
)
