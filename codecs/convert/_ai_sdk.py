"""Converts Content to and from the JSON of Vercel's AI SDK. Our extra fields go in `providerMetadata.partwise`."""

from typing import Any, get_args

import msgspec
from msgspec.structs import replace

from partwise.codecs import content
from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, present, without
from partwise.codecs._common.echo import OURS, tag_of
from partwise.codecs._common.media_types import data_url, split_data_url
from partwise.codecs.loss import Losses

_TYPES = {tag_of(kind): kind for kind in get_args(content.Content)}  # msgspec would study the union at each call
_OUR_FIELDS = ("redacted", "transcript", "documentIndex", "invalid", "commentary")
_SIGNALS = ("declines", "declined", "exception")  # fields that Content has in its metadata too


def metadata_of(holder: Any, **ours: Any) -> Object | None:
    """Return the `providerMetadata` for a Content or a closing event, with its echoes and those `ours` that are set."""
    ours = {key: value for key, value in ours.items() if value is not None and value is not False}
    ours |= present(echoes=_json.plain(holder.provider_echoes) or None)
    metadata: Object = dict(holder.provider_metadata)
    if ours:
        metadata[OURS] = metadata.get(OURS, {}) | ours
    return metadata or None


def to_json(block: content.Content, lose: Losses) -> Object:
    """Convert one block of Content to the AI SDK's JSON."""
    fields = without(_json.plain(block), "provider_echoes", "provider_metadata", "providerMetadata")
    ours = {key: fields.pop(key, None) for key in (*_OUR_FIELDS, *_SIGNALS)}
    match block:
        case content.Reasoning():
            fields["text"] = fields.pop("reasoning")
        case content.File():
            inline = split_data_url(block.url)
            fields["data"] = {"type": "data", "data": inline[1]} if inline else {"type": "url", "url": block.url}
        case content.Source(source_type="document"):
            ours["untitled"] = block.title is None
            fields |= {"mediaType": "text/plain", "title": block.title or ""}
        case content.ToolResult():
            ours["providerExecuted"] = fields.pop("providerExecuted", None)
            result, is_error, ours["output"] = _split_output(block.output, fields.pop("output"))
            fields |= present(result=result, isError=is_error or None)
    return fields | present(providerMetadata=_json.plain(metadata_of(block, **ours)))


def _split_output(output: content.ToolOutput, fields: Object) -> tuple[Any, bool, Object | None]:
    """Return the SDK's `result` and `isError` for a tool's output, and any other fields needed to restore it."""
    is_error = tag_of(output).startswith(("error", "execution"))
    if fields.get("value") is None:  # the SDK's result may not be null
        return fields.get("reason", ""), is_error, {"value": None} | fields
    rest = without(fields, "value")
    return fields["value"], is_error, None if rest == {"type": _output_type(fields["value"], is_error)} else rest


def _output_type(result: Any, is_error: bool) -> str:
    """Return the tag of the ToolOutput that the SDK's `result` and `isError` imply, such as `error-text`."""
    return ("error-" if is_error else "") + ("text" if isinstance(result, str) else "json")


def from_json(value: Object, lose: Losses) -> content.Content:
    """Convert one value of the AI SDK's JSON to Content. Raises ValueError if it has the wrong shape."""
    try:
        return _from_json(msgspec.convert(value, Object), lose)
    except msgspec.ValidationError as error:
        raise ValueError(f"{lose.at} is not the AI SDK's content: {error}") from None


def _from_json(value: Object, lose: Losses) -> content.Content:
    """Convert one JSON object to Content, raising msgspec's ValidationError if it has the wrong shape."""
    kind = msgspec.convert(value.get("type"), str)
    if kind == "reasoning-file":
        lose("a reasoning file becomes a plain file", "type")
        kind = "file"
    if kind not in _TYPES:
        lose(f"Content has no {kind}, so it is kept whole as a custom block")
        echo = {"provider": "ai-sdk", "payload": {"block": value}}
        return msgspec.convert({"kind": f"ai-sdk.{kind}", "provider_echoes": [echo]}, content.Custom)
    raw_metadata = value.get("providerMetadata")
    metadata = msgspec.convert(raw_metadata, content.ProviderMetadata) if raw_metadata else {}
    ours = metadata.pop(OURS, {})
    keys = ("echoes", *_OUR_FIELDS, "providerExecuted", "output", "untitled")
    fields = value | {"type": kind, "provider_echoes": ours.get("echoes", [])}
    fields.pop("providerMetadata", None)
    if ours:
        metadata |= present(**{OURS: without(ours, *keys) or None})
        fields |= {key: ours[key] for key in (*keys, *_SIGNALS) if key in ours}
    unsupported_keys = ["citations", "filename"]
    match kind:
        case "reasoning":
            fields["reasoning"] = value.get("text")
        case "file":
            fields["data"] = _file_url(value)
        case "source":
            fields["title"] = None if ours.get("untitled") else value.get("title")
            if value.get("mediaType") != "text/plain":
                unsupported_keys.append("mediaType")
        case "tool-result":
            unsupported_keys.append("dynamic")
            plain = {
                "type": _output_type(value.get("result"), bool(value.get("isError"))),
                "value": value.get("result"),
            }
            fields["output"] = plain | msgspec.convert(ours.get("output", {}), dict)
    for key in unsupported_keys:
        if value.get(key):
            lose("Content has no place for it", key)
    block: content.Content = msgspec.convert(fields, _TYPES[kind])
    return replace(block, provider_metadata=metadata)


def _file_url(file: Object) -> Any:
    """Return the `data` for a content.File, a URL or byte values, from any form that the SDK gives a file's data."""
    data = file.get("data")
    if not isinstance(data, dict):
        return data
    if data.get("type") == "url":
        return data.get("url")
    inline = data.get("data")
    if isinstance(inline, str):
        return data_url(str(file.get("mediaType")), inline)
    return list(inline.values()) if isinstance(inline, dict) else inline  # a Uint8Array is written as an object
