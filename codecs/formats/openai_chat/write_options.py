"""Options as OpenAI's chat spells them."""

from partwise.codecs._common._json import Object
from partwise.codecs.formats._write_request import schemas
from partwise.codecs.formats._write_request.options import Effort
from partwise.codecs.formats._write_request.options_writer import OptionsWriter


def named_schema(schema: Object, writer: OptionsWriter) -> Object:
    """Strict if it can be made so. A client's schema is left as it is, and is strict only if the client meant that."""
    posted = writer.options.as_posted
    value, spelling = posted.spellings.get("response_schema", (None, {})) if posted else (None, {})
    is_posted = value == writer.options.response_schema
    if not (is_posted and _is_lax(spelling)):
        strict = schema if is_posted else schemas.made_strict(schema)
        if not (why := schemas.why_not_strict(strict)):
            return {"name": "response", "schema": strict, "strict": True}
        writer.lose.advise(f"strict mode refuses {why}, so the model is not held to the schema")
    return {"name": "response", "schema": schema, "strict": False}


def _is_lax(spelling: Object) -> bool:
    """Only OpenAI's two protocols have a schema that does not bind."""
    named = spelling.get("response_format", {}).get("json_schema") or spelling.get("text", {}).get("format")
    return bool(named) and named.get("strict") is not True


class Writer(OptionsWriter):
    paths = {name: name for name in ("temperature", "top_p", "stop", "tool_choice", "parallel_tool_calls")}
    most_stops = 4

    def max_tokens(self, count: int) -> Object:
        return {self.profile.token_limit: count}

    def chosen_tool(self, name: str) -> Object:
        return {"tool_choice": {"type": "function", "function": {"name": name}}}

    def response_schema(self, schema: Object) -> Object:
        return {"response_format": {"type": "json_schema", "json_schema": named_schema(schema, self)}}

    def reasoning(self, reasoning: Effort | int) -> Object:
        return {"reasoning_effort": self.effort(reasoning)}
