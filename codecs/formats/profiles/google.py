"""The traits of Gemini and Gemma. Thinking levels, least budgets and what goes beside tools are pydantic-ai's."""

from partwise.codecs.formats.profiles.traits import GEMINI, INTERACTIONS, Vendor, efforts, traits

# The types of google-genai 3.12: signatures on calls, levels of thinking and media in results came with Gemini 3.
_ANY = traits(lenient=False, auto_cache="before-the-end")  # through OpenRouter: pydantic-ai's models/openrouter.py
_2 = traits(_ANY, calls_need_signature=False, in_results=(), efforts=(), budgets=None, json_answer="without-tools")
_2_5 = traits(_2, reasoning="budget", efforts=efforts("none"), budgets=(128, 24576))
_3 = traits(_ANY, signs_own_calls=True, efforts=efforts("minimal low medium high"))
_NO_MINIMAL = traits(_3, efforts=efforts("low medium high"))
_IMAGE = traits(_3, efforts=efforts("minimal high"))
_BANANA = traits(_3, efforts=efforts("minimal medium high"), json_answer="none")
# A request may not end in the model's turn: LibreChat-AI/agents#323, anomalyco/opencode#47034.
_3_6 = traits(_3, prefill=False)
_3_7 = traits(_NO_MINIMAL, prefill=False)
_XHIGH = traits(_3_7, efforts=efforts("low medium high xhigh"))

GOOGLE = Vendor(
    providers="google|gemini|vertex",
    formats=(GEMINI, INTERACTIONS),
    models={
        "gemini-1": _2,
        "gemini-exp": _2,
        "gemini-2.5": _2_5,
        "gemini-2.5-flash-lite": traits(_2_5, budgets=(512, 24576)),
        "gemini-2.5-flash-image": traits(_2, json_answer="none"),
        "gemini-2.5-pro": traits(_2_5, efforts=(), budgets=(128, 32768)),
        "gemini-3": _3,
        "gemini-3-pro": traits(_3, efforts=efforts("low high")),
        "gemini-3-pro-image": _3,
        "gemini-3.1-pro": _NO_MINIMAL,
        "gemini-3.1-flash-image": _IMAGE,
        "gemini-3.5-flash-lite": _3_6,
        "gemini-3.6": _3_6,
        "gemini-3.7": _3_7,
        "gemini-3.8-cyber": traits(_3_7, forced_tools=False),  # from LiteLLM
        "gemini-4": _3_7,
        "gemini-4-hydrogen": _XHIGH,
        "gemini-4-neon": _XHIGH,
        # These lines count their own versions.
        "gemini-nano-banana-2": _BANANA,
        "gemini-nano-banana-3": _BANANA,
        "gemini-omni-1": _3,
        "gemini-robotics-1": _2_5,
        "gemini-robotics-2": _3,
        "gemma": _2,
        "gemma-4": traits(_2, efforts=efforts("minimal high")),
    },
)
