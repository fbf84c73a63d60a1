"""Encodes Options as the keys of an Interactions request."""

from partwise.codecs._common._json import Object, nested
from partwise.codecs.formats._options import Effort
from partwise.codecs.formats._write_request.options_writer import OptionsWriter


class Writer(OptionsWriter):
    """Writes Options into `generation_config` and `response_format`."""

    paths = {
        "max_tokens": "generation_config.max_output_tokens",
        "temperature": "generation_config.temperature",
        "top_p": "generation_config.top_p",
        "stop": "generation_config.stop_sequences",
    }
    max_stop_sequences = 5

    def tool_choice(self, mode: str) -> Object:
        """Return the keys for a `tool_choice` of `auto`, `none` or `required`."""
        return nested("generation_config.tool_choice", "any" if mode == "required" else mode)

    def forced_tool_keys(self, name: str) -> Object:
        """Return the keys that make the model call this tool."""
        return nested("generation_config.tool_choice.allowed_tools", {"mode": "any", "tools": [name]})

    def response_schema(self, schema: Object) -> Object:
        """Return the keys that hold the answer to this JSON schema."""
        return {"response_format": {"type": "text", "mime_type": "application/json", "schema": schema}}

    def reasoning(self, reasoning: Effort | int) -> Object:
        """Return the keys for a thinking level.

        The API has no budgets, for any model, and cannot switch thinking off.
        """
        level = self.nearest_effort(reasoning, ("low", "medium", "high") if self.profile.reasoning == "budget" else ())
        summaries = "none" if reasoning in ("none", 0) else "auto"
        return {"generation_config": {"thinking_level": level, "thinking_summaries": summaries}}
