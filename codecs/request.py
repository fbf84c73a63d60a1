"""Encodes a history as the next request, and decodes a client's request into a history."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from msgspec import Struct, field
from msgspec.structs import replace

from partwise.codecs import formats
from partwise.codecs._arguments.checks import as_list, as_messages, check_type
from partwise.codecs._common import _json
from partwise.codecs._common.format_names import ModelFormat, PostedFormat
from partwise.codecs._common.one_line import one_line
from partwise.codecs._trust.allowance import TooDeepToWrite
from partwise.codecs._trust.signer import Signer
from partwise.codecs.formats._options import Options
from partwise.codecs.formats._read_request.decoded import Decoded
from partwise.codecs.formats._write_request.tools import ToolDefinition, definitions
from partwise.codecs.formats.bedrock_converse.clients import for_boto3
from partwise.codecs.formats.gemini.clients import for_google_genai
from partwise.codecs.limits import Limits
from partwise.codecs.loss import Losses, LossyEncode, LossyEncodeError
from partwise.codecs.parts import Message

__all__ = [
    "Decoded",
    "Encoded",
    "LossyEncode",
    "LossyEncodeError",
    "Options",
    "Signer",
    "ToolDefinition",
    "decode",
    "encode",
    "for_boto3",
    "for_google_genai",
]

_DEFAULT_LIMITS = Limits()


class Encoded(Struct, frozen=True):
    """The result of `encode`: a request's body, and what was changed to make it.

    Args:
        body: The keys of the conversation and of the options, as plain JSON values. Add the model's name, the stream
            flag and any of the provider's built-in tools yourself.
        warnings: A warning for each thing that was lost.
        tool_names: A tool's own name, for each name that had to be sent in its place. A long substitute is cut, and no
            decoder can read it back, so write `tool_names.get(call.tool_name, call.tool_name)` in a loop of your own.
    """

    body: dict[str, Any]
    warnings: list[LossyEncode]
    tool_names: dict[str, str] = field(default_factory=dict)


def encode(
    messages: Iterable[Message],
    format: ModelFormat,
    *,
    tools: Iterable[ToolDefinition | Mapping[str, Any]] | None = None,
    provider: str | None = None,
    strict: bool = False,
    model: str | None = None,
    options: Options | None = None,
    limits: Limits | None = None,
) -> Encoded:
    """Encode a history as a request in one format. The history is not changed, and the body shares nothing with it.

    Turns and results that a shortening names are left out, and so are the turns before a vendor's own compaction.

    Args:
        messages: The history.
        format: The wire format to write.
        tools: The tools to declare. Each is a ToolDefinition, or a mapping with `name`, `description`, and its schema
            under `parameters`, `input_schema` or `inputSchema`. A name that the provider would refuse is sent as a
            substitute that depends on the name alone.
        provider: Whose echoes are sent, by default the format's name. No other provider's are.
        strict: Whether the first loss raises, where it would be a warning.
        model: The model's name, which is not put in the body. With `provider`, it lets the encoder suit a model that
            differs from the format's newest.
        options: The settings. One that the model would refuse becomes the nearest that it takes, or is left out, with
            a warning. No cache points are added unless `cache="auto"`.
        limits: Its `max_request_growth` bounds how far the request may unfold, as by a schema's references.

    Raises:
        LossyEncodeError: Something would be lost, and `strict` is set.
        ValueError: The format is unknown, a tool has the wrong shape, a value is nested too deeply to write, or the
            request unfolds past the limit.
        TypeError: The history holds anything but messages of parts, or `options` or `limits` has the wrong type.
    """
    check_type("options", options, Options, "request.Options(max_tokens=1024)")
    check_type("limits", limits, Limits, "Limits(max_request_growth=100)")
    warnings: list[LossyEncode] = []
    lose = Losses(strict, warnings.append)
    encoder = formats.encoder_for(format)(format, provider or format, model, lose)
    try:
        history = as_messages(messages)
        defined = definitions(as_list("tools", tools or (), "[definition]"), lose)
        body = encoder.encode(history, defined, options, limits or _DEFAULT_LIMITS)
        body = _json.plain(body)
    except (RecursionError, _json.TooDeep):
        raise TooDeepToWrite from None
    return Encoded(body, warnings, encoder.original_tool_names())


def decode(
    body: bytes | str | Mapping[str, Any] | Sequence[Any],
    format: PostedFormat,
    *,
    provider: str | None = None,
    limits: Limits | None = None,
    strict: bool = False,
    signer: Signer | None = None,
    path: str | None = None,
) -> Decoded:
    """Decode a client's request, or a bare list of its messages. The result shares nothing with it.

    The body is not trusted. What would speak in another role, approve a call of an MCP server that the request does not
    name, or name a file on a server is left out with a warning. The rest is yours to filter, system messages included.

    Args:
        body: Bytes, text, a dict, or a list of messages, which may hold a vendor client's own objects.
        format: The wire format that the client speaks.
        provider: The name that is put on echoes, by default the format's. If the upstream speaks the client's own
            format under a `provider=` name, give that name.
        limits: The bounds on the body: `max_depth` and those that begin with `max_request_`.
        strict: Whether the first loss raises, where it would be a warning.
        signer: Verifies a browser's decisions. One is in `approvals` only if this signer had signed its call.
        path: The path of the request's URL. `gemini` has its model there, and whether it streams; the others ignore it.

    Raises:
        ValueError: The format is unknown, or the body passes a limit or cannot be read. The message says where.
        LossyEncodeError: Something would be lost, and `strict` is set.
        TypeError: `limits` or `path` has the wrong type.
    """
    warnings: list[LossyEncode] = []
    check_type("limits", limits, Limits, "Limits(max_request_bytes=2**20)")
    check_type("path", path, str, "posted.url.path")
    reader = formats.request_reader_for(format)(
        format, provider or format, limits or _DEFAULT_LIMITS, Losses(strict, warnings.append), signer, path
    )
    try:
        return replace(reader.read(body), warnings=warnings)
    except RecursionError:
        raise _json.TooDeep from None
    except ValueError as error:
        if (message := one_line(str(error), 1100)) != str(error):  # it may quote the body; a warning fits as it is
            raise ValueError(message) from None
        raise
