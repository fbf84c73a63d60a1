"""Determines which text of a turn is its final answer. Internal.

A call, a tool's result and a block of commentary each divide a turn's text into sections. The final answer is the last
section that is not blank, with its blocks joined. Commentary itself is in no section. So an answer stands if nothing
but commentary or a tool that the provider ran follows it, unless the turn was cut short there.

A turn that calls the client's tools, or that the provider paused, has no final answer. If it was paused at the token
limit, the next step goes on with its text (see `FinishReason.CONTINUATION` in google/genai/types.py).
"""

from collections.abc import Callable

from partwise.codecs import events
from partwise.codecs.assembler import Assembler, Response
from partwise.codecs.content import Text
from partwise.codecs.events import Event, Finish, FinishStep, TextDelta, TextStart


class FinalAnswer:
    """Follows a stream's events, and calls `restart` whenever the text so far proves not to be the answer."""

    def __init__(self, restart: Callable[[], object]) -> None:
        self.block: str | None = None  # whose deltas are known to be included, which saves callers a call for each
        self.ending: Finish | FinishStep | None = None  # of the latest step
        self._restart = restart
        self._section = 0  # of a block that begins now
        self._answer_section = -1  # the section that is the answer so far
        self._is_continued = self._is_unrecoverable = False
        self._begin_attempt()

    def includes(self, delta: TextDelta) -> bool:
        """Record a text delta, and return whether it is the next piece of the answer so far."""
        section = self._sections.setdefault(delta.id, self._section)
        if section is None or section < self._answer_section or self._is_unrecoverable:
            return False
        if section > self._answer_section >= 0:
            if not delta.delta.strip():
                return False
            self._restart()
        self.block, self._answer_section, self._has_text = delta.id, section, True
        return True

    def observe(self, event: Event) -> None:
        """Update the sections and the answer for any event other than a text delta."""
        match event:
            case events.ReasoningDelta() | events.ToolInputDelta():
                return
            case TextStart():
                if event.commentary:
                    self._section += 1
                self._sections[event.id] = None if event.commentary else self._section
            case events.TextEnd(commentary=True):
                self._section += 1
                if self._sections.get(event.id) == self._answer_section:
                    self._discard_answer()
                self._sections[event.id] = None
            case events.ToolInputStart():
                self._section += 1
                self._started.add(event.id)
            case events.ToolCall():
                if event.tool_call_id not in self._started:  # or its start has begun the section
                    self._section += 1
                self._calls.add(event)
            case events.ToolResult(preliminary=False):
                self._section += 1
                self._calls.add(event)
            case events.Custom():
                self._calls.add(event)  # it may take the calls back
            case events.StartStep():
                ending = self.ending
                self._is_continued = bool(ending and ending.paused and ending.finish_reason == "length")
                if not self._is_continued:
                    self._is_unrecoverable = False
                    self._discard_answer()
                self._begin_attempt()
            case events.ResetStep():
                if self._has_text:
                    # The earlier steps' text goes too, and will not come again.
                    self._is_unrecoverable = self._is_continued
                    self._discard_answer()
                self._begin_attempt()
            case Finish() | FinishStep():
                self.ending = self.ending or event
        self.block = None

    @property
    def is_waiting(self) -> bool:
        """Whether the turn ended in calls that wait for the client or for a decision."""
        return bool(self.ending and self.ending.finish_reason == "tool-calls" and self._calls.response.pending)

    def check(self) -> None:
        """Raise ValueError if the finished turn has no final answer. A turn with no text has an empty one."""
        ending = self.ending or Finish("stop")
        if self._calls.response.tool_calls:
            raise ValueError("the last turn ended in tool calls")
        if ending.paused:
            raise ValueError("the provider paused the last turn")
        if self._is_unrecoverable:
            raise ValueError("a retry broke off an answer that took several steps")
        if self._answer_section < 0 and None in self._sections.values():
            raise ValueError("the last turn has only commentary")
        if 0 <= self._answer_section < self._section and ending.finish_reason in ("length", "content-filter", "error"):
            raise ValueError("the last turn was cut short before its answer")

    def _begin_attempt(self) -> None:
        """Reset the state that belongs to one call of the model, for a new step or a retry."""
        self.ending = None
        self._sections: dict[str, int | None] = {}  # by the id of a block of text, with None for commentary
        self._started: set[str] = set()
        self._calls = Assembler()
        self._has_text = False
        if not self._is_continued:
            self._section = 0

    def _discard_answer(self) -> None:
        """Forget the answer so far, and tell the owner to restart."""
        self._answer_section = -1
        self._restart()


def final_text(steps: list[Response]) -> str:
    """Return the final answer of a run's steps, or of one response. Raises ValueError if there is none."""
    pieces: list[str] = []
    answer = FinalAnswer(pieces.clear)
    for step in steps:
        answer.observe(events.StartStep())
        for at, block in enumerate(step.content):
            if isinstance(block, Text):
                answer.observe(TextStart(str(at), commentary=block.commentary))
                if answer.includes(TextDelta(str(at), block.text)):
                    pieces.append(block.text)
            elif isinstance(block, events.ToolCall | events.ToolResult):
                answer.observe(block)
        answer.observe(FinishStep(step.finish_reason or "stop", paused=step.paused))
    answer.check()
    return "".join(pieces)
