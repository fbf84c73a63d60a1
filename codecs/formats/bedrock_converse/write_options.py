"""Writes Options as the keys of a Converse request."""

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, nested
from partwise.codecs.formats._options import Effort
from partwise.codecs.formats._write_request import schemas
from partwise.codecs.formats.anthropic_messages.write_options import ClaudeOptions

_MODEL_FIELDS = "additionalModelRequestFields"


class Writer(ClaudeOptions):
    """Writes the options of a Converse request."""

    paths = {
        "max_tokens": "inferenceConfig.maxTokens",
        "temperature": "inferenceConfig.temperature",
        "top_p": "inferenceConfig.topP",
        "stop": "inferenceConfig.stopSequences",
    }

    def declares_tools(self) -> bool:
        return "toolConfig" in self.body

    def is_reasoning(self, body: Object) -> bool:
        """Return whether a request with these keys makes the model reason."""
        return super().is_reasoning(_json.field_of(body, _MODEL_FIELDS, dict))

    def tool_choice(self, mode: str) -> Object:
        """Return the keys for a tool mode. Converse has no "none", so only Anthropic's own field can say that."""
        if mode == "none" and self.profile.reasoning != "effort":  # a model that takes Anthropic's own fields
            return nested(f"{_MODEL_FIELDS}.tool_choice.type", "none")
        if mode == "none":
            return self.drop_option("Converse cannot forbid the tools that it is given")
        return nested("toolConfig.toolChoice", {"any" if mode == "required" else mode: {}})

    def forced_tool_keys(self, name: str) -> Object:
        """Return the keys that make the model call this tool."""
        return nested("toolConfig.toolChoice.tool.name", name)

    def response_schema(self, schema: Object) -> Object:
        """Return the keys that hold the answer to this JSON schema."""
        described = {"name": "response", "schema": _json.dumps(schemas.close_objects(schema, self.lose))}
        return nested("outputConfig.textFormat", {"type": "json_schema", "structure": {"jsonSchema": described}})

    def reasoning(self, reasoning: Effort | int) -> Object:
        """Return the keys that set reasoning: Claude's `thinking`, or an effort where the model's profile puts it."""
        if self.profile.reasoning != "effort":
            return _json.present(**{_MODEL_FIELDS: self.thinking(reasoning) or None})
        effort, switch = self.nearest_effort(reasoning), self.profile.effort_switch
        fields = nested(self.profile.effort_path, effort)
        if not switch:
            return fields
        return {} if effort == "none" else _json.merged(nested(switch, "enabled"), fields)
