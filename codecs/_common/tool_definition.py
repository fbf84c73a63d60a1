"""A tool's definition, which both requests and transforms read."""

from typing import Any

from msgspec import field

from partwise.codecs._common.echo import Echoing


class ToolDefinition(Echoing, frozen=True, omit_defaults=False):
    """A tool that the model may call. `parameters` is the JSON schema of its input.

    One from `request.decode` has in its echo whatever only its own format can say of it.
    """

    name: str
    description: str = ""
    parameters: dict[str, Any] = field(default_factory=lambda: {"type": "object", "properties": {}})
