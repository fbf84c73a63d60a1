"""A forced `tool_choice` holds only until a tool has been called, or the model would have it act again and again."""

from partwise.codecs._shortening.view import is_correction
from partwise.codecs.content import ToolCall
from partwise.codecs.parts import Message, ToolResult, ToolUse
from partwise.codecs.request import Options
from partwise.stream.agent._loop import Feature, Run
from partwise.stream.agent._step import Ask, Outcome, Prompt
from partwise.stream.agent._tools.calls import Calls

_NOT_FORCED = (None, "auto", "none")


class ForcedToolChoice(Feature):
    """Replaces a forced `tool_choice` by `auto` once the model has called a tool."""

    def __init__(self) -> None:
        self._has_called = False  # in this run, in which a user's message does not force a tool anew
        self._renewed: str | None = None  # a choice that `before_step` has forced, and that no call has met yet
        self._just_met: set[str] = set()  # the choices that the calls from an earlier run have met, in the first step

    def around_model(self, ask: Ask) -> Ask:
        return lambda prompt, outcome: ask(self.lifted(prompt), outcome)

    async def before_tools(self, run: Run, calls: Calls) -> None:
        """Note which forced choices the calls from an earlier run have met."""
        if calls.is_resumed:  # or each approval would be followed by another forced call
            self._just_met = {"required", *(call.tool_name for call in calls.calls)}

    def after_step(self, run: Run, outcome: Outcome) -> None:
        """Note whether the model has called a tool, which meets a forced choice."""
        self._just_met.clear()
        if outcome.response.tool_calls:
            self._has_called = True
        if any(isinstance(block, ToolCall) for block in outcome.response.content):
            self._renewed = None

    def renew(self, options: Options | None) -> None:
        """Let the `tool_choice` of these options hold until the next call, whatever was called before."""
        if options and options.tool_choice not in (*_NOT_FORCED, *self._just_met):
            self._renewed = options.tool_choice

    def lifted(self, prompt: Prompt) -> Prompt:
        """Return the prompt with `auto` in place of a forced choice that has been met."""
        choice = prompt.options.tool_choice if prompt.options else None
        if choice in _NOT_FORCED or choice == self._renewed:
            return prompt
        is_met = self._has_called or _has_used_a_tool(prompt.messages)
        return prompt.amended(tool_choice="auto") if is_met else prompt


def _has_used_a_tool(history: list[Message]) -> bool:
    """Return whether a tool has been called since the user last spoke. One that the provider ran counts too."""
    for message in reversed(history):
        if message.role == "user" and not is_correction(message):
            return bool(message.content) and all(isinstance(part, ToolResult) for part in message.content)
        if any(isinstance(part, ToolUse | ToolResult) for part in message.content):
            return True
    return False
