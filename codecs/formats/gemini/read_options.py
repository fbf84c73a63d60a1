"""Parses a request's `generationConfig` and `toolConfig` into Options."""

from functools import partial, reduce
from typing import Any

from partwise.codecs._trust.allowance import Allowance
from partwise.codecs.formats._options import EFFORTS
from partwise.codecs.formats._read_request.settings import PostedSettings
from partwise.codecs.formats._write_request import schemas
from partwise.codecs.formats.gemini.spelling import duplicate_key_error, spellings_of

_MODES = {"AUTO": "auto", "VALIDATED": "auto", "ANY": "required", "NONE": "none"}
_DYNAMIC_BUDGET = -1  # as a budget, it lets the model decide
_GEMINI_CLI_SAMPLING = {"temperature": 1, "topP": 0.95, "topK": 64}  # gemini-cli's, in every turn, whoever the user is
# Settings that ask for nothing, by the object that holds them: with these values, or with any if none is listed.
_NO_OP_SETTINGS: dict[str, dict[str, tuple[Any, ...]]] = {
    "": {"labels": (), "store": (), "safetySettings": ([],), "serviceTier": ("standard", "unspecified")},
    "generationConfig": {
        "responseModalities": (["TEXT"], []),
        "responseMimeType": ("text/plain",),
        "candidateCount": (1,),
        "thinkingConfig": ({},),
        **dict.fromkeys(("frequencyPenalty", "presencePenalty", "responseLogprobs"), (0,)),
    },
    "generationConfig.thinkingConfig": {"includeThoughts": ()},
    "toolConfig": {"includeServerSideToolInvocations": (), "functionCallingConfig": ({},)},
    "toolConfig.functionCallingConfig": {"streamFunctionCallArguments": (), "mode": ("MODE_UNSPECIFIED",)},
}


def read_options(settings: PostedSettings, tool_names: set[str], allowance: Allowance) -> None:
    """Take the settings that Options has, and mark those that ask for nothing as unneeded."""
    config = _posted_path(settings, "", "generationConfig")
    settings.take_value("max_tokens", int, _posted_path(settings, config, "maxOutputTokens"))
    _read_sampling(settings, config)
    settings.take_stop(_posted_path(settings, config, "stopSequences"))
    _read_schema(settings, config, allowance)
    _read_reasoning(settings, _posted_path(settings, config, "thinkingConfig"))
    _read_tool_choice(
        settings, _posted_path(settings, _posted_path(settings, "", "toolConfig"), "functionCallingConfig"), tool_names
    )
    for section, unneeded in _NO_OP_SETTINGS.items():
        at = reduce(partial(_posted_path, settings), section.split("."), "") if section else ""
        settings.mark_section(at)
        for name, values in unneeded.items():
            settings.ignore(_posted_path(settings, at, name), *values)


def _posted_path(settings: PostedSettings, at: str, name: str) -> str:
    """Return the path of the key `name` as the client spelled it, in the object at `at`, or the body if empty."""
    holder = settings.peek(at)
    prefix = f"{at}." if at else ""
    if not isinstance(holder, dict | None):
        raise ValueError(f"{at} must be an object, not {holder!r:.80}")
    keys = [key for key in spellings_of(name, holder or ()) if holder and holder[key] is not None]
    if len(keys) > 1:
        raise duplicate_key_error(prefix + name)
    return prefix + (keys[0] if keys else name)


def _read_sampling(settings: PostedSettings, config: str) -> None:
    """Take `temperature` and `topP`, unless the sampling settings are just gemini-cli's defaults."""
    paths = {name: _posted_path(settings, config, name) for name in _GEMINI_CLI_SAMPLING}
    if all(settings.peek(paths[name]) == value for name, value in _GEMINI_CLI_SAMPLING.items()):
        for path in paths.values():
            settings.ignore(path)
    else:
        settings.take_value("temperature", int | float, paths["temperature"])
        settings.take_value("top_p", int | float, paths["topP"])


def _read_schema(settings: PostedSettings, config: str, allowance: Allowance) -> None:
    """Take the response schema, converting it to JSON Schema if it is in Google's own dialect."""
    mime_type, json_schema, google_schema = (
        _posted_path(settings, config, f"response{key}") for key in ("MimeType", "JsonSchema", "Schema")
    )
    if settings.peek(mime_type) not in (None, "application/json"):
        return
    if isinstance(schema := settings.peek(json_schema), dict):
        settings.take("response_schema", schema, mime_type, json_schema, google_schema)
    elif isinstance(schema := settings.peek(google_schema), dict):
        settings.take("response_schema", schemas.from_google_schema(schema, allowance), mime_type, google_schema)


def _read_reasoning(settings: PostedSettings, thinking: str) -> None:
    """Take `thinkingLevel` or `thinkingBudget` as the reasoning option. A dynamic budget becomes `medium`."""
    level, budget = (
        settings.peek(_posted_path(settings, thinking, key)) for key in ("thinkingLevel", "thinkingBudget")
    )
    if isinstance(level, str) and level.lower() in EFFORTS:
        settings.take("reasoning", level.lower(), thinking)
    elif type(budget) in (int, float) and budget >= _DYNAMIC_BUDGET:
        settings.take("reasoning", "medium" if budget < 0 else int(budget), thinking)


def _read_tool_choice(settings: PostedSettings, calling: str, tool_names: set[str]) -> None:
    """Take the mode and allowed names of `functionCallingConfig` as the tool choice."""
    mode_at, names_at = _posted_path(settings, calling, "mode"), _posted_path(settings, calling, "allowedFunctionNames")
    choice = _MODES.get(str(settings.peek(mode_at) or "").upper())
    names: Any = settings.peek(names_at) or []
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise ValueError(f"{names_at} must be a list of strings: {names!r:.80}")
    if choice == "required" and len(names) == 1 and names[0] not in _MODES.values():
        settings.take("tool_choice", names[0], mode_at, names_at)
    elif not names or tool_names.issubset(names):
        settings.take("tool_choice", choice, mode_at, names_at)
    else:  # no other format can narrow the choice to some of the tools
        settings.take("tool_choice", choice, mode_at)
