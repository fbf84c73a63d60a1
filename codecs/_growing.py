"""Encodes the requests of a growing conversation incrementally, by reusing what was written for the last one.

The result is always that of `request.encode`. What was written before is used only if the messages that it was written
from are the same, byte for byte, so any edit is seen, however deep.
"""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import msgspec
from msgspec.structs import replace

from partwise.codecs import formats, request
from partwise.codecs._arguments.checks import as_messages
from partwise.codecs._common import _json
from partwise.codecs._common._json import Object
from partwise.codecs._common.format_names import ModelFormat
from partwise.codecs.formats._write_request.encoder import Encoder
from partwise.codecs.formats._write_request.seams import last_seam
from partwise.codecs.formats._write_request.tools import ToolDefinition, definitions
from partwise.codecs.limits import Limits
from partwise.codecs.loss import Losses, LossyEncode
from partwise.codecs.parts import Message

_PLACEHOLDER_TURN = Message.user("x")  # lets a piece begin with the assistant's turn, and is one item in every format
_encode_msgpack = msgspec.msgpack.Encoder().encode


class EncodedPrefix(msgspec.Struct, frozen=True):
    """The encoded start of a request, up to a seam (see seams.py). It is never changed, so runs may share it."""

    packed_settings: bytes  # all but the messages, packed
    encoder: Encoder
    declared: Object
    warnings: list[LossyEncode]
    count: int = 0  # of messages
    packed: memoryview | bytes = b""  # those messages
    written: Object = {}  # the system text, and last the list of messages
    serialized: list[msgspec.Raw | Object] = []  # each of that list as JSON, unless it must still be looked into
    origin: "EncodedPrefix | None" = None  # the same with no messages

    def spliced(self, body: Object) -> Object:
        """Return the body for `as_json`, with cached JSON in place of each message that is still this prefix's."""
        if not self.count or not isinstance(items := body.get(key := self.encoder.messages_key), list):
            return body
        known = zip(items, self.written[key], self.serialized, strict=False)
        return body | {key: [raw if item is old else item for item, old, raw in known] + items[len(self.serialized) :]}


def encode_after(
    earlier: EncodedPrefix | None,
    messages: list[Message],
    format: ModelFormat,
    tools: Sequence[ToolDefinition],
    provider: str | None,
    model: str | None,
    options: request.Options | None,
    limits: Limits | None,
) -> tuple[request.Encoded, EncodedPrefix | None]:
    """Encode a request, reusing the `earlier` prefix if the history still begins with it.

    Returns the request, and the prefix to give as `earlier` next time. If there is one, the body must not be changed.
    """
    is_posted = (options and options.as_posted) or any(getattr(tool, "provider_echoes", ()) for tool in tools)
    if not is_posted:
        try:
            packed_settings = _pack((format, provider, model, options, limits, tools))
            if not earlier or earlier.packed_settings != packed_settings:
                warnings: list[LossyEncode] = []
                encoder = formats.encoder_for(format)(format, provider or format, model, Losses(report=warnings.append))
                declared = encoder.begin(
                    messages, definitions(tools, encoder.lose), deepcopy(options), limits or Limits()
                )
                earlier = EncodedPrefix(packed_settings, encoder, _copy(declared), warnings)
            sent, origin = earlier.encoder.messages_to_send(messages), earlier.origin or earlier
            prefix = _extend_prefix(earlier, sent) or (earlier.origin and _extend_prefix(origin, sent)) or origin
            encoder, written, warnings = _write_after(prefix, sent[prefix.count :])
            body = encoder.finish(_json.merged(written, prefix.declared), prefix.serialized)
            return request.Encoded(body, warnings, encoder.original_tool_names()), prefix
        except (_NotPlainData, RecursionError, _json.TooDeep):
            pass  # `encode` can write such a value, or else says what is wrong with it
        except (AttributeError, TypeError):
            as_messages(messages)  # names the cause, if the caller has put something else in the history
            raise
    settings: Any = {"tools": tools, "provider": provider, "model": model, "options": options, "limits": limits}
    return request.encode(messages, format, **settings), None


def as_json(body: Object) -> bytes:
    """Serialize a body. A spliced one is joined in one step, since fresh memory for a growing buffer is slow."""
    for key, items in body.items():
        if type(items) is list and msgspec.Raw in map(type, items):
            head, _, tail = _json.encode(body | {key: [msgspec.Raw(b"\0")]}).partition(b"\0")
            pieces: list[Any] = [b","] * (2 * len(items) - 1)
            pieces[::2] = [item if type(item) is msgspec.Raw else _json.encode(item) for item in items]
            return b"".join([head, *pieces, tail])
    return _json.encode(body)


def _extend_prefix(earlier: EncodedPrefix, messages: Sequence[Message]) -> EncodedPrefix | None:
    """Return the prefix extended to the last seam, or None if the messages do not plainly continue it."""
    if (count := last_seam(messages, earlier.count)) is None:
        return None
    packed, header = _pack(messages[:count]), len(_pack([None] * count)) - count
    if not packed.startswith(earlier.packed, header):
        return None
    if count == earlier.count:
        return earlier
    encoder, written, warnings = _write_after(earlier, messages[earlier.count : count])
    keys, messages_key = list(written), encoder.messages_key
    return replace(
        earlier,
        encoder=encoder,
        warnings=warnings,
        count=count,
        packed=memoryview(packed)[header:],
        written={key: written[key] for key in keys[: keys.index(messages_key) + 1]},  # the others are of the ending
        serialized=earlier.serialized
        + [_serialize_message(item, encoder) for item in written[messages_key][len(earlier.serialized) :]],
        origin=earlier.origin or earlier,
    )


def _write_after(earlier: EncodedPrefix, messages: Sequence[Message]) -> tuple[Encoder, Object, list[LossyEncode]]:
    """Encode the messages that follow a prefix. Return a forked encoder, all the keys so far, and the warnings."""
    messages, warnings = as_messages(messages), earlier.warnings.copy()
    encoder = earlier.encoder.fork(Losses(report=warnings.append))
    if not earlier.count:
        return encoder, _copy(encoder.write(messages)), warnings
    written = _copy(encoder.write([_PLACEHOLDER_TURN, *messages], earlier.count - 1))
    key = encoder.messages_key
    return encoder, earlier.written | written | {key: earlier.written[key] + written[key][1:]}, warnings


def _serialize_message(item: Object, encoder: Encoder) -> msgspec.Raw | Object:
    """Return a message as raw JSON, or as it is if cache points or headers may still depend on it."""
    data = _json.encode(item)
    return item if b'"cache' in data or encoder.needs_headers(item) else msgspec.Raw(data)


class _NotPlainData(Exception):
    """A history or a setting holds a value that msgspec cannot write, so it can be neither compared nor kept."""


def _pack(value: object) -> bytes:
    """Return the value as MessagePack, so that it can be compared byte for byte."""
    try:
        return _encode_msgpack(value)
    except (TypeError, ValueError, OverflowError):
        raise _NotPlainData from None


def _copy(written: Object) -> Object:
    """Return a copy that shares only strings with the history, which may be changed later."""
    try:
        copied: Object = msgspec.to_builtins(written, enc_hook=_json.as_builtin)
    except (TypeError, ValueError):
        raise _NotPlainData from None
    return copied
