"""Defines ToolDefinition, which both requests and transforms read."""

from typing import Any

from msgspec import field

from partwise.codecs._common.echo import Echoing


class ToolDefinition(Echoing, frozen=True, omit_defaults=False):
    """A tool that the model may call.

    One from `request.decode` keeps in its echo whatever only its own format can express. Among a run's tools, a bare
    definition is a tool that your client runs, so its calls wait in `response.pending`.

    Args:
        name: The name that the model calls it by.
        description: What the model is told about it.
        parameters: The JSON schema of its input, by default an object with no properties.
    """

    name: str
    description: str = ""
    parameters: dict[str, Any] = field(default_factory=lambda: {"type": "object", "properties": {}})
