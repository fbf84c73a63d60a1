"""The bounds on what one stream may cost."""

from msgspec import Struct
from msgspec.structs import asdict

__all__ = ["Limits"]


class Limits(Struct, frozen=True, kw_only=True):
    """Past any of these, a stream ends at once with a `limit` error that names the setting.

    `max_response_bytes` bounds what is kept for one response, and counts text by its characters.
    `max_depth` is the nesting of JSON, in a frame, in a tool's input or in a posted request.

    The others bound a posted request, which is refused with ValueError past one: its size, its messages, parts and
    tools together, and its JSON values, which bound the memory that parsing takes. `max_request_growth` is how many
    times its size a request may unfold to, when it is read or written, as by a schema's references.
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
