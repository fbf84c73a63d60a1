"""A conversation to the next request, and a client's request to a conversation."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from msgspec import Struct, field
from msgspec.structs import replace

from partwise.codecs import formats
from partwise.codecs._arguments.checks import as_messages, check_type, listed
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
    """The keys of a request, as plain JSON values, and a warning for each thing that was lost.

    `tool_names` gives a tool's own name for each name that had to be sent in its place.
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
    """Encode a history for one format. The history is not changed, and the body shares nothing with it.

    Only the echoes of `provider`, by default the format's name, are sent. `model` is not put in the body: with
    `provider`, it lets the encoder suit a model that differs from the format's newest. A tool may also be a mapping
    with `name`, `description`, and its schema under `parameters`, `input_schema` or `inputSchema`.

    Raises LossyEncodeError at the first loss if `strict`, and ValueError for an unknown format, a tool of the wrong
    shape, a value nested too deeply to write, or a request that unfolds past `limits.max_request_growth`. Raises
    TypeError for anything but messages of parts.
    """
    check_type("options", options, Options, "request.Options(max_tokens=1024)")
    check_type("limits", limits, Limits, "Limits(max_request_growth=100)")
    warnings: list[LossyEncode] = []
    lose = Losses(strict, warnings.append)
    encoder = formats.encoder_for(format)(format, provider or format, model, lose)
    try:
        history, defined = as_messages(messages), definitions(listed("tools", tools or (), "[definition]"), lose)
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
    """Read a client's request, or a bare list of its messages. The result shares nothing with it.

    `provider` is the name put on its echoes, by default the format's. The body is not trusted: a system message stays
    one, for you to filter, and what would speak in another role or name a file on a server is left out with a warning.
    A browser's decision on a call is in `approvals` only if `signer` had signed that call.

    `path` is that of the request's URL. `gemini` has its model there, and whether it streams; the others ignore it.

    Raises ValueError, with the path, for a body that cannot be read or passes one of the `limits`, and
    LossyEncodeError at the first loss if `strict`.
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
