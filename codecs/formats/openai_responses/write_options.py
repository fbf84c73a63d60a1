"""Writes Options as the keys of a Responses request."""

from partwise.codecs._common._json import Object, nested
from partwise.codecs.formats._options import Effort
from partwise.codecs.formats.openai_chat.write_options import OpenAIOptions, named_schema

_MIN_OUTPUT_TOKENS = 16


class Writer(OpenAIOptions):
    """Writes the options of a Responses request."""

    paths = {name: name for name in ("temperature", "top_p", "tool_choice", "parallel_tool_calls")}

    def truncate(self, allowed: bool) -> Object:
        """Return the keys that allow or forbid the server to cut a long prompt."""
        return {"truncation": "auto"} if allowed else {}

    def max_tokens(self, count: int) -> Object:
        """Return the token limit, raised with a warning to the provider's minimum."""
        if count < _MIN_OUTPUT_TOKENS:
            self.lose(f"the provider takes no less than {_MIN_OUTPUT_TOKENS}, so that is sent")
        return {"max_output_tokens": max(count, _MIN_OUTPUT_TOKENS)}

    def forced_tool_keys(self, name: str) -> Object:
        """Return the keys that make the model call this tool."""
        return {"tool_choice": {"type": "function", "name": name}}

    def response_schema(self, schema: Object) -> Object:
        """Return the keys that hold the answer to this JSON schema."""
        return nested("text.format", {"type": "json_schema", **named_schema(schema, self)})

    def json_mode_keys(self) -> Object:
        """Return the keys that hold the answer to JSON of any shape."""
        return nested("text.format.type", "json_object")

    def reasoning(self, reasoning: Effort | int) -> Object:
        """Return the keys that set the reasoning effort."""
        return nested("reasoning.effort", self.nearest_effort(reasoning))
