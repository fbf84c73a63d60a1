"""Encodes Options as the keys of an Anthropic request."""

from typing import Any

from partwise.codecs._common._json import Object, field_of, merged, nested, present, without
from partwise.codecs.formats._options import EFFORTS, Effort
from partwise.codecs.formats._write_request import schemas
from partwise.codecs.formats._write_request.options_writer import OptionsWriter

_MIN_TOP_P = 0.95  # while it thinks
_DEFAULT_MAX_TOKENS = 8192


class ClaudeOptions(OptionsWriter):
    """The rules for options that apply to Claude in any format, Bedrock's included."""

    max_temperature = 1

    def thinking(self, reasoning: Effort | int) -> Object:
        """Return the request keys for a reasoning option: thinking off, adaptive with an effort, or with a budget."""
        if self.disables_reasoning(reasoning):
            return {"thinking": {"type": self.profile.off_switch}}
        if self.profile.reasoning == "adaptive" or not self.profile.budgets:
            thinking = present(type="adaptive", display="summarized" if self.profile.hides_thinking else None)
            return {"thinking": thinking, "output_config": {"effort": self.nearest_effort(reasoning)}}
        if self.continues_without_thinking():
            return self.drop_option("the turn that is being continued has calls without their thinking")
        min_budget = self.profile.budgets[0]
        budget = max(self.token_budget(reasoning), min_budget)
        limit = self.options.max_tokens or self.body.get("max_tokens")
        if limit is not None and budget >= limit:
            budget = max(limit // 2, min_budget)
            if budget >= limit:
                return self.drop_option(f"thinking needs a max_tokens of more than {min_budget}")
        if isinstance(reasoning, int) and budget != reasoning:
            self.lose(f"a budget must lie between {min_budget} and max_tokens, so {budget} is sent")
        return {"thinking": {"type": "enabled", "budget_tokens": budget}}

    def continues_without_thinking(self) -> bool:
        """Return whether the request continues, from tool results, a turn that has no thinking.

        With a budget, Claude goes on from results only if its turn began with thinking. Other models give False.
        """
        if self.profile.reasoning != "budget" or self.profile.unsigned_reasoning:
            return False
        has_results = False
        for message in reversed(self.body["messages"]):
            kinds = {block.get("type", next(iter(block), "")) for block in message["content"] if _has_valid_type(block)}
            if message["role"] == "user" and not kinds & {"tool_result", "toolResult"}:
                break
            if kinds & {"thinking", "redacted_thinking", "reasoningContent"}:
                return False
            if message["role"] == "user":
                has_results = True
        return has_results

    def is_reasoning(self, body: Object) -> bool:
        """Return whether a request with these keys makes the model reason."""
        kind = field_of(body, "thinking", dict).get("type")
        return kind in ("enabled", "adaptive") if kind else self.profile.reasons_unasked


def _has_valid_type(block: Object) -> bool:
    """Return whether the block's `type` is a string or is absent, as it is in Converse."""
    return isinstance(block.get("type", ""), str)


class Writer(ClaudeOptions):
    """Writes Options into a Messages request."""

    paths = {"max_tokens": "max_tokens", "temperature": "temperature", "top_p": "top_p"}
    other_sampling = ("top_k",)

    def write(self, body: Object) -> Object:
        """Return the body with the options added."""
        posted = self.options.as_posted
        if posted and posted.format != self.target.format:  # a client of another protocol need not name a limit
            body["max_tokens"] = _DEFAULT_MAX_TOKENS + self.token_budget(self.options.reasoning or 0)
        body = super().write(body)
        return body if self.profile.lenient else self._without_refused_effort(body)

    def _without_refused_effort(self, body: Object) -> Object:
        """Return the body with an effort that the model lacks replaced by the nearest one, or removed.

        A client may post an effort beside a budget, and so apart from the option.
        """
        config = field_of(body, "output_config", dict)
        if config.get("effort") is None or config["effort"] in self.profile.efforts:
            return body
        self.lose.at = "options.output_config.effort"
        if self.profile.efforts[1:] and config["effort"] in EFFORTS:
            return merged(body, nested("output_config.effort", self.nearest_effort(config["effort"])))
        self.drop_option("the model has no such effort")
        return without(body, "output_config") | present(output_config=without(config, "effort") or None)

    def refuses(self, name: str, value: Any, keys: Object) -> bool:
        """Return whether the model refuses this option as the client spelled it."""
        profile = self.profile
        if name == "top_p" and value >= _MIN_TOP_P and profile.sampling != "neither":
            return self.conflicts_with_temperature(name)
        if name != "reasoning":
            return super().refuses(name, value, keys)
        match field_of(keys, "thinking", dict).get("type"):
            case "enabled":
                return not profile.budgets or self.continues_without_thinking()
            case "disabled":
                return bool(profile.efforts) and not (
                    self.disables_reasoning(value) and profile.off_switch == "disabled"
                )
            case "adaptive":
                return profile.reasoning != "adaptive" or value not in profile.efforts
        return False

    def stop(self, sequences: list[str]) -> Object:
        """Return the keys for the stop sequences, without blank ones, which Anthropic refuses."""
        kept = [sequence for sequence in sequences if sequence.strip()]
        if kept != sequences:
            self.lose("the provider refuses a stop sequence of white space, so it is left out")
        return {"stop_sequences": kept} if kept else {}

    def tool_choice(self, mode: str) -> Object:
        """Return the keys for a `tool_choice` of `auto`, `none` or `required`."""
        return {"tool_choice": {"type": "any" if mode == "required" else mode}}

    def forced_tool_keys(self, name: str) -> Object:
        """Return the keys that make the model call this tool."""
        return {"tool_choice": {"type": "tool", "name": name}}

    def parallel_tool_calls(self, allowed: bool) -> Object:
        """Return the keys that allow or forbid several calls in one turn."""
        kind = self.body.get("tool_choice", {}).get("type", "auto")
        return {} if allowed or kind == "none" else {"tool_choice": {"type": kind, "disable_parallel_tool_use": True}}

    def response_schema(self, schema: Object) -> Object:
        """Return the keys that hold the answer to this JSON schema."""
        return nested(
            "output_config.format", {"type": "json_schema", "schema": schemas.close_objects(schema, self.lose)}
        )

    def reasoning(self, reasoning: Effort | int) -> Object:
        """Return the keys for the reasoning option, keeping a `thinking.display` that the client posted."""
        keys = self.thinking(reasoning)
        posted = field_of(self.posted.spellings.get("reasoning", (None, {}))[1], "thinking", dict)
        if "display" in posted and keys and self.is_reasoning(keys):
            return merged(keys, nested("thinking.display", posted["display"]))
        return keys
