"""Options as Anthropic spells them."""

from partwise.codecs._common._json import Object, nested
from partwise.codecs.formats._write_request import schemas
from partwise.codecs.formats._write_request.options import Effort
from partwise.codecs.formats._write_request.options_writer import OptionsWriter

_LEAST_BUDGET = 1024
_USUAL_LIMIT = 8192


class ClaudeOptions(OptionsWriter):
    """What holds for Claude in any format."""

    hottest = 1

    def thinking(self, reasoning: Effort | int) -> Object:
        if reasoning in ("none", 0) and not self.profile.always_reasons:
            return {"thinking": {"type": "disabled"}}
        if self.profile.reasoning == "adaptive":
            return {"thinking": {"type": "adaptive"}, "output_config": {"effort": self.effort(reasoning, least="low")}}
        budget = max(self.budget(reasoning), _LEAST_BUDGET)
        limit = self.options.max_tokens or self.body.get("max_tokens")
        if limit is not None and budget >= limit:
            budget = max(limit // 2, _LEAST_BUDGET)
            if budget >= limit:
                return self.refuse(f"thinking needs a max_tokens of more than {_LEAST_BUDGET}")
        if isinstance(reasoning, int) and budget != reasoning:
            self.lose(f"a budget must lie between {_LEAST_BUDGET} and max_tokens, so {budget} is sent")
        return {"thinking": {"type": "enabled", "budget_tokens": budget}}

    def why_no_forcing(self) -> str | None:
        if self.profile.reasoning == "budget" and self.options.reasoning not in (None, "none", 0):
            return "the model cannot be made to call a tool while it thinks"
        return super().why_no_forcing()


class Writer(ClaudeOptions):
    paths = {"max_tokens": "max_tokens", "temperature": "temperature", "top_p": "top_p"}

    def write(self) -> Object:
        posted = self.options.as_posted
        if posted and posted.format != self.target.format:  # a client of another protocol need not name a limit
            self.body["max_tokens"] = _USUAL_LIMIT + self.budget(self.options.reasoning or 0)
        return super().write()

    def stop(self, sequences: list[str]) -> Object:
        taken = [sequence for sequence in sequences if sequence.strip()]
        if taken != sequences:
            self.lose("the provider refuses a stop sequence of white space, so it is left out")
        return {"stop_sequences": taken} if taken else {}

    def tool_choice(self, mode: str) -> Object:
        return {"tool_choice": {"type": "any" if mode == "required" else mode}}

    def chosen_tool(self, name: str) -> Object:
        return {"tool_choice": {"type": "tool", "name": name}}

    def parallel_tool_calls(self, allowed: bool) -> Object:
        kind = self.body.get("tool_choice", {}).get("type", "auto")
        return {} if allowed or kind == "none" else {"tool_choice": {"type": kind, "disable_parallel_tool_use": True}}

    def response_schema(self, schema: Object) -> Object:
        return nested("output_config.format", {"type": "json_schema", "schema": schemas.closed(schema, self.lose)})

    def reasoning(self, reasoning: Effort | int) -> Object:
        return self.thinking(reasoning)
