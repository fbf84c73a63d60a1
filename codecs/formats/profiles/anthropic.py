"""The traits of Claude, at Anthropic and on Converse. They are pydantic-ai's, and `prefill` is LiteLLM's."""

from partwise.codecs.formats.profiles.traits import AWS, CLAUDE, Vendor, efforts, traits

_ANY = traits(
    lenient=False,
    auto_cache="all",
    binds_thinking=False,
    unsigned_reasoning=False,
    on={
        AWS: traits(call_id=r"[\w-]{1,64}", cache="cachePoint", in_results=("image", "document"), system_in_place=False)
    },
)
_NO_SCHEMA_ON_AWS = {AWS: traits(json_answer="none")}

_3 = traits(
    _ANY,
    reasoning="budget",
    efforts=(),
    budgets=None,
    hides_thinking=False,
    system_in_place=False,
    sampling="unless-reasoning",
    forced_while_reasoning=False,
    json_answer="none",
)
_3_7 = traits(_3, efforts=efforts("none"), budgets=(1024, 128_000))
# Not both settings: aws-samples/bedrock-chat#979 has that of Opus 4.1 already.
_4_5 = traits(_3_7, sampling="one", json_answer="schema")
_4_6 = traits(
    _4_5, reasoning="adaptive", efforts=efforts("none low medium high max"), forced_while_reasoning=True, prefill=False
)
# The anthropic client 2.23 has `display`, whose default is now to leave the text out.
_4_7 = traits(
    _4_6, efforts=efforts("none low medium high xhigh max"), budgets=None, hides_thinking=True, sampling="neither"
)
_4_8 = traits(_4_7, system_in_place=True)
_5 = traits(_4_8, reasons_unasked=True)
_MYTHOS_5 = traits(_5, efforts=efforts("low medium high xhigh max"))
_5_5 = traits(_MYTHOS_5, forced_tools=False, binds_thinking=True)

ANTHROPIC = Vendor(
    providers="anthropic|claude|vertex|azure|foundry|bedrock",
    formats=(CLAUDE, AWS),
    # The client's types, which have a system role and no sampling settings.
    service=traits(
        binds_thinking=True,
        system_in_place=True,
        unsigned_reasoning=False,
        reasoning="adaptive",
        efforts=efforts("none low medium high xhigh max"),
        budgets=None,
        hides_thinking=True,
        sampling="neither",
        forced_while_reasoning=True,
    ),
    models={
        "claude-1": _3,
        "claude-3.7": _3_7,
        "claude-opus-4.1": traits(_4_5, on=_NO_SCHEMA_ON_AWS),
        "claude-4.5": _4_5,
        "claude-opus-4.5": traits(_4_5, efforts=efforts("none low medium high")),  # an effort goes beside the budget
        "claude-4.6": _4_6,
        "claude-4.7": _4_7,
        "claude-4.8": _4_8,
        "claude-5": _5,
        "claude-sonnet-5": traits(_5, system_in_place=False),  # it answers 200 to one in place, and ignores it
        "claude-fable-5": traits(_MYTHOS_5, on=_NO_SCHEMA_ON_AWS),
        "claude-fable-5.1": traits(_5_5, on=_NO_SCHEMA_ON_AWS),
        "claude-mythos-preview": _MYTHOS_5,
        "claude-mythos-5": _MYTHOS_5,
        "claude-mythos-5.1": traits(_MYTHOS_5, forced_tools=False),
        "claude-mythos-5.2": _5_5,
        "claude-5.5": _5_5,
        "claude-haiku-5.5": traits(_5, binds_thinking=True),
        "claude-sonnet-5.5": traits(_5_5, efforts=_5["efforts"], off_switch="between_tools"),
    },
)
