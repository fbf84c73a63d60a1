"""Defines the limits on what one response or one posted request may cost."""

from msgspec import Struct
from msgspec.structs import asdict

__all__ = ["Limits"]


class Limits(Struct, frozen=True, kw_only=True):
    """The limits on the memory and time that one response or one posted request may cost.

    Past a limit on a response, the stream ends at once with a `limit` error that names the setting, and later input is
    discarded. Past a limit on a request, it is refused with a ValueError that names the setting.

    At the defaults, a posted chat of 2,000 messages and 30 images of a megabyte each passes, and decoding stays within
    1 GiB. Your server has read the body by then, and needs a size limit of its own.

    Args:
        max_frame_bytes: The size of one frame, by default 64 MiB.
        max_response_bytes: What is kept for one response, by default 256 MiB. Text counts by its characters, and not at
            all with `keep_response=False`. A tool's input always counts.
        max_depth: The nesting of JSON, in a frame, in a tool's input or in a posted request, by default 256.
        max_blocks: The blocks of one response, by default 10,000.
        max_request_bytes: The size of a request's body, by default 64 MiB. Above 8 MiB, text with `%` or anything
            beyond ASCII counts fourfold.
        max_request_parts: A request's messages, parts and tools together, by default 30,000.
        max_request_values: A request's JSON values, with those inside a call's arguments or an envelope, by default
            1,000,000. This bounds the memory that parsing takes.
        max_request_growth: How many times its size a request may expand to when it is read or written, as by a schema's
            references. The default is 8. Every request counts as 512 KiB larger than it is. The total stays within 64
            MiB, or `max_request_bytes` if that is more. Each object of a schema counts as 96 bytes, and each tool as
            960.

    Raises:
        ValueError: A setting is not a whole number of at least 1.
    """

    max_frame_bytes: int = 64 * 2**20
    max_response_bytes: int = 256 * 2**20
    max_depth: int = 256
    max_blocks: int = 10_000
    max_request_bytes: int = 64 * 2**20
    max_request_parts: int = 30_000
    max_request_values: int = 1_000_000
    max_request_growth: int = 8

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not isinstance(value, int) or value < 1:
                raise ValueError(f"{name} must be a whole number of at least 1, not {value!r}")
