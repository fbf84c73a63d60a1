"""Encodes Options as the keys of a generateContent request."""

from typing import Any

from partwise.codecs._common._json import Object, dumps, nested
from partwise.codecs.formats._options import Effort
from partwise.codecs.formats._write_request.options_writer import OptionsWriter
from partwise.codecs.formats.gemini.spelling import merge_spellings


class Writer(OptionsWriter):
    """Writes Options into `generationConfig` and `toolConfig`."""

    paths = {
        "max_tokens": "generationConfig.maxOutputTokens",
        "temperature": "generationConfig.temperature",
        "top_p": "generationConfig.topP",
        "stop": "generationConfig.stopSequences",
    }
    max_stop_sequences = 5

    def write(self, body: Object) -> Object:
        """Return the body with its options. One that the server set replaces the client's, in whatever spelling."""
        body = super().write(body)
        return merge_spellings(body) if self.options.as_posted is self.posted else body

    def tool_choice(self, mode: str) -> Object:
        """Return the keys for a `tool_choice` of `auto`, `none` or `required`."""
        return nested("toolConfig.functionCallingConfig.mode", "ANY" if mode == "required" else mode.upper())

    def forced_tool_keys(self, name: str) -> Object:
        """Return the keys that make the model call this tool."""
        return nested("toolConfig.functionCallingConfig", {"mode": "ANY", "allowedFunctionNames": [name]})

    def response_schema(self, schema: Object) -> Object:
        """Return the keys that hold the answer to this JSON schema."""
        return {"generationConfig": {"responseMimeType": "application/json", "responseJsonSchema": schema}}

    def refuses(self, name: str, value: Any, keys: Object) -> bool:
        """Return whether the model refuses this option as the client spelled it."""
        if name != "reasoning":
            return super().refuses(name, value, keys)
        if "level" in dumps(keys).lower():
            return value not in self.profile.efforts
        if not self.profile.budgets:
            return value not in ("none", 0) or bool(self.profile.efforts)
        return self.profile.reasoning == "budget" and self._nearest_budget(value) != self.token_budget(value)

    def reasoning(self, reasoning: Effort | int) -> Object:
        """Return the `thinkingConfig` for the reasoning option, as a level or a budget, whichever the model takes."""
        config: Object = {"includeThoughts": reasoning not in ("none", 0)}
        is_count = isinstance(reasoning, int) and reasoning > 0
        if self.profile.reasoning == "effort" and not (is_count and self.profile.budgets):
            config["thinkingLevel"] = self.nearest_effort(reasoning).upper()
        else:
            config["thinkingBudget"] = budget = self._nearest_budget(reasoning)
            if budget != self.token_budget(reasoning):
                self.lose(f"the model takes no such budget, so {budget} is sent")
        return nested("generationConfig.thinkingConfig", config)

    def _nearest_budget(self, reasoning: Effort | int) -> int:
        """Return the thinking budget clamped to the model's range, or 0 if thinking is switched off."""
        min_budget, max_budget = self.profile.budgets or (0, 0)
        return (
            0 if self.disables_reasoning(reasoning) else min(max(self.token_budget(reasoning), min_budget), max_budget)
        )
