"""The traits of xAI's Grok models. The efforts and the rule on `stop` are pydantic-ai's."""

from partwise.codecs.formats.profiles.traits import Vendor, efforts, traits

# Recorded requests have reasoning before an item without an id.
_ANY = traits(reasoning_needs_next_id=False)
_NO_EFFORT = traits(_ANY, efforts=(), stop=False)
_4_3 = traits(_NO_EFFORT, efforts=efforts("none low medium high"))  # several retired names lead to it
_4_5 = traits(_NO_EFFORT, efforts=efforts("low medium high"))

XAI = Vendor(
    providers=r"x[.-]?ai|grok",
    service=traits(_ANY, lenient=False),
    models={
        "grok": _4_3,
        "grok-code": _NO_EFFORT,
        "grok-build": _NO_EFFORT,
        "grok-build-latest": _4_5,
        "grok-2": traits(_ANY, efforts=()),
        "grok-3": _4_3,
        "grok-3-mini": traits(_NO_EFFORT, efforts=efforts("none low high")),
        "grok-4": _NO_EFFORT,
        "grok-4-0709": _4_3,
        "grok-4-fast": _4_3,
        "grok-4.20": _NO_EFFORT,
        "grok-4.20-non-reasoning": traits(_NO_EFFORT, stop=True),
        "grok-4.20-multi-agent": traits(_NO_EFFORT, forced_tools=False),  # from LiteLLM
        "grok-4.3": _4_3,
        "grok-4.5": _4_5,
        "grok-4.7": traits(_4_5, efforts=efforts("low medium high xhigh")),
    },
)
