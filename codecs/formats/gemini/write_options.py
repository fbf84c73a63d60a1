"""Options as generateContent spells them."""

from partwise.codecs._common._json import Object, nested
from partwise.codecs.formats._write_request.options import Effort
from partwise.codecs.formats._write_request.options_writer import OptionsWriter

_BUDGETS = 128, 24576  # the range that every model with a budget takes


class Writer(OptionsWriter):
    paths = {
        "max_tokens": "generationConfig.maxOutputTokens",
        "temperature": "generationConfig.temperature",
        "top_p": "generationConfig.topP",
        "stop": "generationConfig.stopSequences",
    }
    most_stops = 5

    def tool_choice(self, mode: str) -> Object:
        return nested("toolConfig.functionCallingConfig.mode", "ANY" if mode == "required" else mode.upper())

    def chosen_tool(self, name: str) -> Object:
        return nested("toolConfig.functionCallingConfig", {"mode": "ANY", "allowedFunctionNames": [name]})

    def response_schema(self, schema: Object) -> Object:
        return {"generationConfig": {"responseMimeType": "application/json", "responseJsonSchema": schema}}

    def reasoning(self, reasoning: Effort | int) -> Object:
        config: Object = {"includeThoughts": reasoning not in ("none", 0)}
        if self.profile.reasoning == "effort" and (isinstance(reasoning, str) or not reasoning):
            config["thinkingLevel"] = self.effort(
                reasoning, least="minimal" if reasoning == "minimal" else "low"
            ).upper()
        elif (budget := self.budget(reasoning)) or self.profile.always_reasons:
            config["thinkingBudget"] = taken = min(max(budget, _BUDGETS[0]), _BUDGETS[1])
            if taken != budget:
                self.lose(f"the model takes no such budget, so {taken} is sent")
        else:
            config["thinkingBudget"] = 0
        return nested("generationConfig.thinkingConfig", config)
