"""The models on Converse, but for Claude. All is from pydantic-ai's Bedrock provider, unless LiteLLM is named."""

from partwise.codecs.formats.profiles.traits import AWS, Vendor, efforts, traits

_OWN = "additionalModelRequestFields"

_NOVA = traits(
    cache="cachePoint",
    auto_cache="not-tools",
    in_results=("image", "video"),
    beside_results=("text", "image", "document", "video"),
)
_LLAMA = traits(beside_results=(), forced_tools=False)
_WRITER = traits(_LLAMA, in_results=(), error_flag=False)
_MISTRAL = traits(_LLAMA, in_results=("document",))
# LiteLLM: Mistral Large 3, Ministral 3 and Devstral take a forced tool.
_MISTRAL_3 = traits(_MISTRAL, beside_results=("text", "image"), stop=False, forced_tools=True, json_answer="schema")
_VOXTRAL = traits(_MISTRAL, stop=False, json_answer="schema")

_OPEN = traits(stop=False, json_answer="schema")
_HIGH_OR_NONE = traits(_OPEN, efforts=efforts("none high"), effort_path=f"{_OWN}.reasoning_effort")
_QWEN = traits(_OPEN, in_results=())
_GEMMA = traits(_OPEN, forced_tools=False)
_GPT = traits(
    stop=False,
    sampling="neither",
    in_results=(),
    efforts=efforts("none low medium high xhigh"),
    effort_path=f"{_OWN}.reasoning.effort",
)
_GPT_5_6 = traits(_GPT, efforts=efforts("none low medium high xhigh max"))  # `max` is from LiteLLM
_ASTRA = traits(_GPT, efforts=efforts("low medium high xhigh max"))

# With no model named, all that botocore 1.45's model has is sent.
UNNAMED = Vendor(
    providers="",
    formats=(AWS,),
    service=traits(
        cache="cachePoint",
        efforts=efforts("low medium high xhigh max"),
        effort_path="outputConfig.effort",
        json_answer="schema",
    ),
    models={},
)

BEDROCK = Vendor(
    providers="",
    formats=(AWS,),
    models={
        "nova": _NOVA,
        # LiteLLM's Converse transformation.
        "nova-2": traits(
            _NOVA,
            efforts=efforts("none low medium high"),
            effort_path=f"{_OWN}.reasoningConfig.maxReasoningEffort",
            effort_switch=f"{_OWN}.reasoningConfig.type",
        ),
        "ergo": traits(json_answer="schema", forced_tools=False),
        "llama": _LLAMA,
        "palmyra": _WRITER,
        "palmyra-vision": traits(_WRITER, stop=False),
        "mistral": _MISTRAL,
        "mistral-large-3": _MISTRAL_3,
        "mistral-ministral-3": _MISTRAL_3,
        "mistral-devstral": traits(_MISTRAL, stop=False, forced_tools=True),
        "mistral-magistral": _VOXTRAL,
        "mistral-voxtral": _VOXTRAL,
        "deepseek": traits(forced_tools=False),
        "deepseek-v3": traits(),
        "deepseek-v3.2": traits(_HIGH_OR_NONE, json_answer="none"),
        "gemma": _GEMMA,
        "gemma-3-4b": traits(_GEMMA, json_answer="none"),
        "glm": _HIGH_OR_NONE,
        "glm-5.3": traits(_HIGH_OR_NONE, efforts=efforts("low medium high xhigh max")),
        "gpt-oss": traits(_HIGH_OR_NONE, efforts=efforts("low medium high"), json_answer="none"),
        "gpt-5": _GPT,
        "gpt-5.6": _GPT_5_6,
        "gpt-6-astra": _ASTRA,
        "gpt-6.1": _ASTRA,
        "gpt-6.1-terra": _GPT_5_6,
        "gpt-6.2": _ASTRA,
        "grok": traits(_GPT, efforts=efforts("low medium high xhigh"), in_results=("image", "document", "video")),
        "kimi": _QWEN,
        # LiteLLM's table and its Converse transformation.
        "kimi-k3.1": traits(_QWEN, efforts=_GPT_5_6["efforts"], effort_path=_GPT["effort_path"]),
        "minimax": _OPEN,
        "nemotron": traits(stop=False),
        "nemotron-nano": _OPEN,
        "qwen": traits(_QWEN, efforts=efforts("none low medium high"), effort_path=f"{_OWN}.reasoning_config"),
        "qwen-coder": _QWEN,
    },
)

MAKERS = {  # a provider may be named for the maker of its models
    "llama": traits(on={AWS: _LLAMA}),
    "mistral": traits(on={AWS: traits(beside_results=())}),
    "writer": traits(on={AWS: _WRITER}),
}
