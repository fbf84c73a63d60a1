"""Options as Converse spells them."""

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, nested
from partwise.codecs.formats._write_request import schemas
from partwise.codecs.formats._write_request.options import Effort
from partwise.codecs.formats.anthropic_messages.write_options import ClaudeOptions


class Writer(ClaudeOptions):
    paths = {
        "max_tokens": "inferenceConfig.maxTokens",
        "temperature": "inferenceConfig.temperature",
        "top_p": "inferenceConfig.topP",
        "stop": "inferenceConfig.stopSequences",
    }

    def declares_tools(self) -> bool:
        return "toolConfig" in self.body

    def tool_choice(self, mode: str) -> Object:
        if mode == "none":
            return self.refuse("Converse cannot forbid the tools that it is given")
        return nested("toolConfig.toolChoice", {"any" if mode == "required" else mode: {}})

    def chosen_tool(self, name: str) -> Object:
        return nested("toolConfig.toolChoice.tool.name", name)

    def response_schema(self, schema: Object) -> Object:
        described = {"name": "response", "schema": _json.dumps(schemas.closed(schema, self.lose))}
        return nested("outputConfig.textFormat", {"type": "json_schema", "structure": {"jsonSchema": described}})

    def reasoning(self, reasoning: Effort | int) -> Object:
        if self.profile.reasoning != "effort":
            return _json.present(additionalModelRequestFields=self.thinking(reasoning) or None)
        return nested("outputConfig.effort", self.effort(reasoning, least="low"))
