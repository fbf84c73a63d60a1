"""The traits of each format, and of servers of many vendors' models, which hold whatever the model is."""

from partwise.codecs.formats.profiles.traits import (
    AWS,
    CHAT,
    CLAUDE,
    GEMINI,
    INTERACTIONS,
    OLLAMA,
    RESPONSES,
    efforts,
    traits,
)

# The types of google-genai 3.12.
_GOOGLE = traits(
    vendor="google",
    tool_name=r"[A-Za-z_][\w-]{0,63}",
    system_in_place=False,
    calls_need_signature=True,
    efforts=efforts("low medium high"),
    budgets=(128, 24576),
)

FORMATS = {
    # The types of the openai client 3.74. Compatible servers know only the older name of the token limit.
    CHAT: traits(vendor="openai", call_id=r"[\w-]{1,40}", auto_cache="none"),
    RESPONSES: traits(vendor="openai", reasoning_needs_next_id=True),
    # Other vendors copy Anthropic's older API. MiMo answers 400 unless its own unsigned thinking comes back.
    CLAUDE: traits(
        vendor="anthropic",
        call_id=r"[\w-]{1,128}",
        cache="cache_control",
        system_in_place=False,
        unsigned_reasoning=True,
        reasoning="budget",
        budgets=(1024, 128_000),
        forced_while_reasoning=False,
    ),
    # botocore 1.45's model. pydantic-ai: no document or video goes beside a result, and a schema for the answer, a
    # forced tool and reasoning are each for certain models only.
    AWS: traits(
        vendor="bedrock",
        call_id=r"[\w.:-]{1,64}",
        system_in_place=False,
        beside_results=("text", "image"),
        efforts=(),
        json_answer="none",
    ),
    GEMINI: _GOOGLE,
    INTERACTIONS: _GOOGLE,
    # The types of the ollama client 0.6. With a `format`, a model cannot write a call: ollama/ollama#11185.
    OLLAMA: traits(call_id=r"(?s).+", efforts=efforts("none low medium high"), json_answer="without-tools"),
}

# A name such as "openai/gpt-5.6" is a router's. Recorded requests to OpenRouter have settings that the vendor itself
# refuses, and pydantic-ai holds OpenAI's cache points and its limit on tools for OpenAI's own service only.
ROUTED = traits(lenient=True, cache=None, effort_with_tools="any")

# On Azure, the user names a deployment. Unless that is a model's name with its version, it says nothing.
NAMED_BY_THE_USER = "azure|foundry"

# The server holds the answer to the schema itself, and then never to a call: vllm-project/vllm#16313.
_SELF_HOSTED = traits(lenient=True, json_answer="without-tools")

HOSTS = {  # by a pattern for the provider
    # Recorded requests to OpenRouter mark cache points as Anthropic does.
    "openrouter": traits(on={CHAT: traits(ROUTED, cache="cache_control"), RESPONSES: ROUTED}),
    "litellm": traits(on={CHAT: traits(cache="cache_control")}),
    # It answers 422 to `stream_options`, and sends usage unasked: dnakov/anon-kode#53.
    "^mistral": traits(usage_switch=False),
    "ollama": traits(on={CHAT: _SELF_HOSTED, RESPONSES: _SELF_HOSTED}),
    # pydantic-ai: some of the chat templates that vLLM serves refuse a late system message.
    "vllm": traits(on={CHAT: traits(_SELF_HOSTED, system_in_place=False), RESPONSES: _SELF_HOSTED}),
}
