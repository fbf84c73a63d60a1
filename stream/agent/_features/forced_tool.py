"""A forced `tool_choice` holds only until a tool has been called, or the model would have it act again and again."""

from partwise.codecs._shortening.correction import is_correction
from partwise.codecs.parts import Message, ToolResult, ToolUse
from partwise.stream.agent._loop import Feature, Run
from partwise.stream.agent._step import Ask, Outcome, Prompt


class ForcedOnce(Feature):
    def __init__(self) -> None:
        self._has_called = False  # in this run, in which a user's message does not force a tool anew

    def around_model(self, ask: Ask) -> Ask:
        return lambda prompt, outcome: ask(self._lifted(prompt), outcome)

    def after_step(self, run: Run, outcome: Outcome) -> None:
        self._has_called |= bool(outcome.response.tool_calls)

    def _lifted(self, prompt: Prompt) -> Prompt:
        is_forced = prompt.options and prompt.options.tool_choice not in (None, "auto", "none")
        is_done = is_forced and (self._has_called or _has_used_a_tool(prompt.messages))
        return prompt.amended(tool_choice="auto") if is_done else prompt


def _has_used_a_tool(history: list[Message]) -> bool:
    """Since the user last spoke. One that the provider ran counts too."""
    for message in reversed(history):
        if message.role == "user" and not is_correction(message):
            return bool(message.content) and all(isinstance(part, ToolResult) for part in message.content)
        if any(isinstance(part, ToolUse | ToolResult) for part in message.content):
            return True
    return False
