"""What partwise sends, beside what pydantic-ai's profiles and LiteLLM's table say that each model takes.

A claim is a peer's word on one option of one model. It is compared with the body that `request.encode` makes, and
not with our table, so the writers are checked too. Nothing here uses the network, and LiteLLM is not imported.
"""

import json
import re
import tomllib
from functools import cache
from importlib import metadata
from pathlib import Path

import pytest

from partwise.codecs import request
from partwise.codecs.formats.profiles import profile_for
from partwise.codecs.parts import Message
from tests.codecs.formats.disagreements import DISAGREEMENTS
from tests.codecs.formats.requests import ASK, NEXT, TIDE

pytestmark = pytest.mark.tables

CLAUDE, CHAT, RESPONSES, AWS = "anthropic-messages", "openai-chat", "openai-responses", "bedrock-converse"
GEMINI = "gemini"
EFFORTS = ("none", "minimal", "low", "medium", "high", "xhigh", "max")
SCHEMA = {"type": "object", "properties": {"at": {"type": "string"}}, "required": ["at"], "additionalProperties": False}
FORMATS = {  # by LiteLLM's name for the provider
    "openai": (CHAT, RESPONSES),
    "azure": (RESPONSES,),
    "anthropic": (CLAUDE,),
    "vertex_ai-anthropic_models": (CLAUDE,),
    "gemini": (GEMINI,),
    "vertex_ai-language-models": (GEMINI,),
    "bedrock_converse": (AWS,),
    "deepseek": (CHAT,),
    "xai": (CHAT,),
    "moonshot": (CHAT,),
}
PROVIDERS = {"openai-chat": "openai", "google": "gemini", "bedrock": "bedrock_converse", "moonshotai": "moonshot"}


def leaves(value):
    for key, inner in value.items():
        yield from leaves(inner) if isinstance(inner, dict) else [(key, inner)]


def sends(format, model, claim):
    """Whether an option goes as it was asked for."""

    def encode(*messages, tools=(), **options):
        return request.encode([ASK, *messages], format, model=model, tools=tools, options=request.Options(**options))

    def is_kept(**options):
        return f"options.{next(iter(options))}" not in [warning.field for warning in encode(**options).warnings]

    match claim.split():
        case ["effort", effort]:
            return is_kept(reasoning=effort)
        case ["reasoning"]:
            return encode(reasoning="high").body != encode().body
        case ["adaptive"]:
            return ("type", "adaptive") in leaves(encode(reasoning="high").body)
        case ["spelling", key]:
            return key in encode(reasoning="high").body.get("additionalModelRequestFields", ())
        case ["temperature"]:
            return is_kept(temperature=0.5)
        case ["temperature", "unreasoning"]:
            return is_kept(temperature=0.5, reasoning="none")
        case ["both-samplings"]:
            return is_kept(top_p=0.5, temperature=0.5)
        case ["stop"]:
            return is_kept(stop="END")
        case ["forced"]:
            return is_kept(tool_choice="required", tools=[TIDE])
        case ["schema"]:
            return is_kept(response_schema=SCHEMA)
        case ["schema", "with-tools"]:
            return is_kept(response_schema=SCHEMA, tools=[TIDE])
        case ["effort-with-tools"]:
            return not encode(reasoning="high", tools=[TIDE]).warnings
        case ["prefill"]:
            return not encode(Message.assistant("Low")).warnings
        case ["late-system"]:
            return not encode(Message.assistant("Low."), NEXT, Message.system("Be brief.")).warnings
        case ["cache"]:
            return profile_for(format, format, model).cache is not None
        case ["binds"]:
            return profile_for(format, format, model).binds_thinking
    raise ValueError(claim)


@cache
def litellm_models():
    """The provider, the name and the record of each model that chats."""
    path = metadata.distribution("litellm").locate_file("litellm/model_prices_and_context_window_backup.json")
    return [
        (record["litellm_provider"], name.rpartition("/")[2], record)
        for name, record in json.loads(path.read_bytes()).items()
        if record.get("litellm_provider") in FORMATS and record.get("mode") in ("chat", "responses")
    ]


def litellm_says():
    flags = {f"effort {effort}": f"supports_{effort}_reasoning_effort" for effort in EFFORTS} | {
        "reasoning": "supports_reasoning",
        "temperature": "supports_sampling_params",
        "forced": "supports_forced_tool_use",
    }
    more = {
        CLAUDE: {
            "adaptive": "supports_adaptive_thinking",
            "prefill": "supports_assistant_prefill",
            "late-system": "supports_mid_conversation_system",
            "schema": "supports_native_structured_output",
        },
        AWS: {"adaptive": "supports_adaptive_thinking", "schema": "supports_native_structured_output"},
        RESPONSES: {"cache": "supports_prompt_cache_breakpoint", "schema": "supports_response_schema"},
    }
    for provider, model, record in litellm_models():
        for format in FORMATS[provider]:
            claims = {claim: record.get(flag) for claim, flag in (flags | more.get(format, {})).items()}
            if levels := record.get("reasoning_effort_levels"):
                claims |= {f"effort {effort}": effort in levels for effort in EFFORTS}
            if record.get("thinking_always_on"):
                claims["effort none"] = False
            if record.get("supports_tool_choice") is False:
                claims["forced"] = False
            yield format, model, claims


def of_openai(format, model):
    from pydantic_ai.providers.openai import OpenAIProvider

    says = OpenAIProvider.model_profile(model)
    reasons, can_stop = says["supports_thinking"], says["openai_supports_reasoning_effort_none"]
    claims = {"reasoning": reasons, "cache": says["openai_supports_prompt_cache_breakpoints"]}
    claims |= {
        "temperature": not says["thinking_enabled_by_default"],
        "temperature unreasoning": can_stop or not reasons,
    }
    if (efforts := says.get("openai_reasoning_efforts")) is not None:
        claims |= {f"effort {effort}": effort in efforts for effort in EFFORTS} | {"reasoning": bool(efforts)}
    elif can_stop:
        claims |= {"effort none": True, "effort minimal": says["openai_supports_minimal_reasoning_effort"]}
    api = "chat" if format == CHAT else "responses"
    claims["effort max"] = says.get(f"openai_{api}_supports_max_reasoning_effort", False)
    if format == CHAT and can_stop:
        claims["effort-with-tools"] = not says["openai_chat_function_tools_require_reasoning_off"]
    return claims


def of_claude(says):
    claims = {
        "adaptive": says["anthropic_supports_adaptive_thinking"],
        "effort none": not says["thinking_always_enabled"],
        "temperature": not says["anthropic_disallows_sampling_settings"],
        "forced": says["supports_forced_tool_choice"],
        "schema": says["supports_json_schema_output"],
        "binds": says["anthropic_binds_thinking_blocks"],
    }
    if claims["adaptive"]:
        claims["effort xhigh"] = says["anthropic_supports_xhigh_effort"]
        claims["effort max"] = says.get("anthropic_supports_max_effort")
    if claims["temperature"]:
        claims["both-samplings"] = not says["anthropic_disallows_temperature_with_top_p"]
    return claims


def of_anthropic(format, model):
    from pydantic_ai.profiles.anthropic import anthropic_model_profile

    return of_claude(anthropic_model_profile(model))


def of_gemini(format, model):
    from pydantic_ai.profiles.google import GOOGLE_THINKING_LEVELS, google_model_profile

    says = google_model_profile(model)
    claims = {"reasoning": says["supports_thinking"], "schema": says["supports_json_schema_output"]}
    claims["schema with-tools"] = claims["schema"] and says["google_supports_tool_combination"]
    if says["google_supports_thinking_level"]:
        levels = says.get("google_thinking_levels", GOOGLE_THINKING_LEVELS)
        return claims | {f"effort {effort}": effort.upper() in levels for effort in EFFORTS}
    return claims | {"effort none": says["supports_thinking"] and not says["thinking_always_enabled"]}


def of_bedrock(format, model):
    from pydantic_ai.providers.bedrock import BedrockProvider

    says = BedrockProvider.model_profile(model) or {}
    if (variant := says.get("bedrock_thinking_variant")) == "anthropic":
        return of_claude(says)
    if not says or not says.get("bedrock_supported_on_converse", True):
        return {}
    key = {"qwen": "reasoning_config", "xai": "reasoning", "openai_responses": "reasoning"}.get(variant)
    reasons = bool(variant and says.get("supports_thinking"))
    return {
        f"spelling {key or 'reasoning_effort'}": reasons,
        "effort none": reasons and not says.get("thinking_always_enabled"),
        "temperature": not says.get("bedrock_disallows_sampling_settings"),
        "stop": says.get("bedrock_supports_stop_sequences", True),
        "forced": says.get("bedrock_supports_tool_choice", False),
        "schema": says.get("supports_json_schema_output", False),
        "cache": says.get("bedrock_supports_prompt_caching", False),
    }


def of_deepseek(format, model):
    from pydantic_ai.providers.deepseek import DeepSeekProvider

    says = DeepSeekProvider.model_profile(model)
    can_be_forced = says["supports_forced_tool_choice"] and says["supports_forced_tool_choice_with_thinking"]
    return {"forced": can_be_forced, "schema": says.get("supports_json_schema_output", False)}


def of_xai(format, model):
    from pydantic_ai.profiles.grok import grok_model_profile

    says = grok_model_profile(model)
    efforts = {f"effort {effort}": effort in says["grok_reasoning_efforts"] for effort in EFFORTS}
    return efforts | {"stop": says["grok_supports_stop_sequences"], "schema": says["supports_json_schema_output"]}


def of_moonshot(format, model):
    from pydantic_ai.providers.moonshotai import MoonshotAIProvider

    return {"forced": MoonshotAIProvider.model_profile(model)["supports_forced_tool_choice"], "effort none": False}


def pydantic_ai_says():
    """Of the models that it lists, and of LiteLLM's, since its profiles go by the start of a name."""
    from pydantic_ai.models import known_model_names

    readers = {"openai": of_openai, "anthropic": of_anthropic, "gemini": of_gemini, "bedrock_converse": of_bedrock}
    readers |= {"deepseek": of_deepseek, "xai": of_xai, "moonshot": of_moonshot}
    listed = (name.partition(":") for name in known_model_names())
    models = {(PROVIDERS.get(provider, provider), model) for provider, _, model in listed}
    for provider, model in sorted(models | {(provider, model) for provider, model, _ in litellm_models()}):
        for format in FORMATS[provider] if provider in readers else ():
            yield format, model, readers[provider](format, model)


@pytest.mark.parametrize(("peer", "says"), [("litellm", litellm_says), ("pydantic-ai-slim", pydantic_ai_says)])
def test_each_disagreement_with_a_peer_is_listed_and_each_listed_one_is_real(peer, says):
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert f"{peer}=={metadata.version(peer)}" in project["optional-dependencies"]["tables"]
    claims = {
        (format, model, claim, taken)
        for format, model, said in says()
        for claim, taken in said.items()
        if taken is not None
    }
    assert len(claims) > 2000
    found = [
        f"{format} {model}: {'takes' if taken else 'refuses'} {claim}"
        for format, model, claim, taken in sorted(claims)
        if sends(format, model, claim) != taken
    ]
    listed = [re.compile(pattern) for patterns in DISAGREEMENTS[peer].values() for pattern in patterns]
    assert [one for one in found if not any(pattern.search(one) for pattern in listed)] == []
    assert [pattern.pattern for pattern in listed if not any(map(pattern.search, found))] == []
