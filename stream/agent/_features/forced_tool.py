"""A forced `tool_choice` holds only until a tool has answered, or the model could never end the run."""

from partwise.codecs.parts import Message
from partwise.stream.agent._loop import Feature
from partwise.stream.agent._step import Ask, Prompt


class ForcedOnce(Feature):
    def around_model(self, ask: Ask) -> Ask:
        return lambda prompt, outcome: ask(_lifted(prompt), outcome)


def _lifted(prompt: Prompt) -> Prompt:
    is_forced = prompt.options and prompt.options.tool_choice not in (None, "auto", "none")
    return prompt.amended(tool_choice="auto") if is_forced and _has_used_a_tool(prompt.messages) else prompt


def _has_used_a_tool(history: list[Message]) -> bool:
    """Since the user last spoke."""
    return next((message.role for message in reversed(history) if message.role in ("user", "tool")), None) == "tool"
