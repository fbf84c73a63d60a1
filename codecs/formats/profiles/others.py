"""The vendors of which a few lines say all. Their models are also served by many hosts, each with rules of its own."""

from partwise.codecs.formats.profiles.traits import CHAT, RESPONSES, Vendor, efforts, traits

_ALWAYS = efforts("minimal low medium high xhigh max")

# pydantic-ai: chat refuses a schema, which Responses takes, and a forced tool is refused while the model thinks.
# Recorded requests have reasoning before an item without an id.
_DEEPSEEK = traits(
    json_answer="none", json_mode=True, reasoning_needs_next_id=False, on={RESPONSES: traits(json_answer="schema")}
)
_V4 = traits(_DEEPSEEK, reasons_unasked=True, forced_while_reasoning=False)
DEEPSEEK = Vendor(
    providers="deepseek",
    # In thinking mode, it answers 400 to a turn with calls that lacks `reasoning_content`.
    service=traits(_DEEPSEEK, lenient=False, reasoning_on_calls=True),
    models={
        "deepseek": _DEEPSEEK,
        "deepseek-reasoner": traits(_V4, forced_tools=False),
        "deepseek-flash": _V4,
        "deepseek-v4": _V4,
    },
)

# Its tokenizer refuses any other id, wherever it is served. Recorded requests to its API have `document_url`.
_MISTRAL = traits(on={CHAT: traits(call_id=r"[a-zA-Z0-9]{9}")})
_LINES = ("mistral", "mixtral", "ministral", "magistral", "codestral", "devstral", "pixtral", "voxtral")
MISTRAL = Vendor(providers="mistral", service=traits(_MISTRAL, pdf_as_url=True), models=dict.fromkeys(_LINES, _MISTRAL))

# pydantic-ai: its API takes no forced tool, and no effort "none". Like DeepSeek's, it wants `reasoning_content`.
MOONSHOT = Vendor(
    providers="moonshot|kimi",
    service=traits(reasoning_on_calls=True, forced_tools=False, efforts=_ALWAYS),
    models={
        "moonshot": traits(),
        "kimi": traits(),
        "kimi-k3": traits(efforts=efforts("low high max")),
    },
)

# It asks for its <think> text to stay in the history.
_MINIMAX = traits(reasoning_in_text=True)
MINIMAX = Vendor(providers="minimax", service=_MINIMAX, models={"minimax": _MINIMAX})

# pydantic-ai: GLM-5.3 always reasons.
ZAI = Vendor(
    providers=r"\bz[.-]?ai|zhipu",
    models={"glm-5.3": traits(efforts=efforts("low high max"))},
)

# pydantic-ai: Muse always reasons, and Meta's API takes no forced tool.
META = Vendor(
    providers="^meta$",
    service=traits(forced_tools=False),
    models={"muse": traits(efforts=_ALWAYS)},
)

# OpenAI's open models, which OpenAI does not serve. pydantic-ai has these efforts for Groq and for Bedrock.
GPT_OSS = Vendor(providers="gpt-oss", models={"gpt-oss": traits(efforts=efforts("low medium high"))})

VENDORS = (DEEPSEEK, MISTRAL, MOONSHOT, MINIMAX, ZAI, META, GPT_OSS)
