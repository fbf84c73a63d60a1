"""Options as OpenAI's chat spells them."""

from partwise.codecs._common._json import Object
from partwise.codecs.formats._write_request import schemas
from partwise.codecs.formats._write_request.options import Effort
from partwise.codecs.formats._write_request.options_writer import OptionsWriter


def named_schema(schema: Object) -> Object:
    return {"name": "response", "schema": schema, "strict": schemas.is_strict(schema)}


class Writer(OptionsWriter):
    paths = {name: name for name in ("temperature", "top_p", "stop", "tool_choice", "parallel_tool_calls")}
    most_stops = 4

    def max_tokens(self, count: int) -> Object:
        return {self.profile.token_limit: count}

    def chosen_tool(self, name: str) -> Object:
        return {"tool_choice": {"type": "function", "function": {"name": name}}}

    def response_schema(self, schema: Object) -> Object:
        return {"response_format": {"type": "json_schema", "json_schema": named_schema(schema)}}

    def reasoning(self, reasoning: Effort | int) -> Object:
        return {"reasoning_effort": self.effort(reasoning)}
