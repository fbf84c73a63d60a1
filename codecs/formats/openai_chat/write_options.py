"""Writes Options as the keys of a chat request."""

from typing import Any

from partwise.codecs._common._json import Object, field_of
from partwise.codecs.formats._options import Effort
from partwise.codecs.formats._write_request import schemas
from partwise.codecs.formats._write_request.options_writer import OptionsWriter


def named_schema(schema: Object, writer: OptionsWriter) -> Object:
    """Return OpenAI's `{name, schema, strict}` object for a response schema, strict if it can be made so.

    A client's schema is left as it is, and is strict only if the client meant that.
    """
    posted = writer.options.as_posted
    value, spelling = posted.spellings.get("response_schema", (None, {})) if posted else (None, {})
    is_posted = value == writer.options.response_schema
    if not (is_posted and _is_non_strict(spelling)):
        strict = schema if is_posted else schemas.make_strict(schema)
        if not (why := schemas.why_not_strict(strict)):
            return {"name": "response", "schema": strict, "strict": True}
        writer.lose.advise(f"strict mode refuses {why}, so the model is not held to the schema")
    return {"name": "response", "schema": schema, "strict": False}


def _is_non_strict(spelling: Object) -> bool:
    """Return whether a client posted its schema without `strict`, which only OpenAI's two protocols allow."""
    named = spelling.get("response_format", {}).get("json_schema") or spelling.get("text", {}).get("format")
    return bool(named) and named.get("strict") is not True


class OpenAIOptions(OptionsWriter):
    """The base of the options writers of chat and Responses."""

    other_sampling = ("presence_penalty", "frequency_penalty", "logit_bias", "logprobs", "top_logprobs")

    def is_reasoning(self, body: Object) -> bool:
        """Return whether a request with these keys makes the model reason."""
        if kind := field_of(body, "thinking", dict).get("type"):
            return bool(kind != "disabled")
        effort = body.get("reasoning_effort") or field_of(body, "reasoning", dict).get("effort")
        return effort != "none" if effort else self.profile.reasons_unasked


class Writer(OpenAIOptions):
    """Writes the options of a chat request."""

    paths = {name: name for name in ("temperature", "top_p", "stop", "tool_choice", "parallel_tool_calls")}
    max_stop_sequences = 4

    def write(self, body: Object) -> Object:
        """Write the options, first turning reasoning off for a model that takes tools only without it."""
        if self._tools_restrict_effort() and self.profile.effort_with_tools == "none":
            if "none" in self.profile.efforts:
                body["reasoning_effort"] = "none"
            else:
                self.lose.at = "tools"
                self.lose.advise("this model takes no tools on chat, since it always reasons; use openai-responses")
        return super().write(body)

    def _tools_restrict_effort(self) -> bool:
        """Return whether the request has tools, and the model does not take every reasoning effort beside them."""
        return self.has_tools and self.profile.effort_with_tools != "any"

    def refuses(self, name: str, value: Any, keys: Object) -> bool:
        """Return whether the model refuses this option as the client spelled it."""
        if name == "max_tokens":  # a model that can reason knows only the newer name
            return self.profile.token_limit not in keys and "max_tokens" in keys and self.profile.sampling != "both"
        if name == "reasoning" and value != "none" and self._tools_restrict_effort():
            return True
        return super().refuses(name, value, keys)

    def max_tokens(self, count: int) -> Object:
        """Return the token limit, under the key that this model takes."""
        if self.posted.spellings.get("max_tokens", (None,))[0] == count:
            self.lose.advise(f"the model refuses that name, so it is sent as {self.profile.token_limit}")
        return {self.profile.token_limit: count}

    def forced_tool_keys(self, name: str) -> Object:
        """Return the keys that make the model call this tool."""
        return {"tool_choice": {"type": "function", "function": {"name": name}}}

    def response_schema(self, schema: Object) -> Object:
        """Return the keys that hold the answer to this JSON schema."""
        return {"response_format": {"type": "json_schema", "json_schema": named_schema(schema, self)}}

    def json_mode_keys(self) -> Object:
        """Return the keys that hold the answer to JSON of any shape."""
        return {"response_format": {"type": "json_object"}}

    def reasoning(self, reasoning: Effort | int) -> Object:
        """Return the reasoning effort, lowered to "none" if the request's tools require that."""
        if self._tools_restrict_effort() and reasoning not in ("none", 0) and "none" in self.profile.efforts:
            self.lose("beside tools, chat takes only the effort 'none', so that is sent; use openai-responses")
            reasoning = "none"
        return {"reasoning_effort": self.nearest_effort(reasoning)}
