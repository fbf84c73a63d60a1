"""The destination of a request, which the writers of its history and of its options both need to know."""

import re

from partwise.codecs._common import tool_names
from partwise.codecs._common._json import Object
from partwise.codecs._trust.allowance import Allowance
from partwise.codecs.formats.profiles import profile_for
from partwise.codecs.loss import Losses


class RequestTarget:
    """The format, provider and model profile that a request is written for, and the tool names sent to it."""

    allowance: Allowance  # of the request that is being written

    def __init__(self, format: str, provider: str, model: str | None, lose: Losses) -> None:
        self.model = model
        self.format = format
        self.provider = provider
        self.profile = profile_for(format, provider, model)
        self.lose = lose
        self.wire_names: dict[str, str] = {}

    def wire_name(self, name: str) -> str:
        """Return the name under which a tool is sent: its own, or a substitute that the provider takes."""
        if name not in self.wire_names:
            self.wire_names[name] = tool_names.to_wire(name, re.compile(self.profile.tool_name, re.ASCII))
        return self.wire_names[name]

    def original_tool_names(self) -> dict[str, str]:
        """Return each tool's own name, by the substitute that is sent in its place."""
        return {wire_name: name for name, wire_name in self.wire_names.items() if wire_name != name}

    def finalize_body(self, body: Object) -> Object:
        """Return the body with whatever the provider wants once its history and tools are both known."""
        return body
