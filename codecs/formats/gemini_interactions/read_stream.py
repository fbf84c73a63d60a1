"""Decodes an interaction's events into partwise events. `output_steps` and `tool_steps` read each step."""

from typing import NoReturn

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, present
from partwise.codecs._errors.faults import Fault, malformed, truncated
from partwise.codecs._errors.reports import provider_error
from partwise.codecs.events import FinishReason, Usage
from partwise.codecs.formats._read_stream import reader
from partwise.codecs.formats._read_stream.blocks import Blocks
from partwise.codecs.formats._read_stream.reader import to_struct, total
from partwise.codecs.formats.gemini_interactions import recognizes, wire
from partwise.codecs.formats.gemini_interactions.output_steps import (
    ANNOTATION_DELTAS,
    THOUGHT_DELTAS,
    OutputReader,
    StepReader,
    ThoughtReader,
)
from partwise.codecs.formats.gemini_interactions.tool_steps import BufferedStepReader, FunctionCallReader

_FINISH_REASONS: dict[str, FinishReason] = {
    "completed": "stop",
    "incomplete": "length",
    "budget_exceeded": "length",
    "requires_continuation": "length",
    "cancelled": "error",
}
_RUNNING = ("in_progress", "queued")
_SETTLED = ("completed", "requires_action", "idle")  # the statuses that cannot fall in the middle of a step
_INPUTS = ("user_input", "system_input", "function_result")
_TRANSIENT_RPC_CODES = {4: "DEADLINE_EXCEEDED", 8: "RESOURCE_EXHAUSTED", 13: "INTERNAL", 14: "UNAVAILABLE"}


class Reader(reader.BaseStreamReader):
    """Tracks an interaction's status and usage, and hands each step to a StepReader."""

    def __init__(self, blocks: Blocks, choice: int) -> None:
        super().__init__(blocks, choice)
        self.open: dict[int, StepReader] = {}
        self._id: object = None
        self._kinds: list[str] = []  # of the model's steps so far
        self._indices: dict[tuple[str, str], int] = {}  # of the steps that have an id, by type and id
        self._calls: dict[str | None, tuple[str, str]] = {}
        self._thoughts: list[ThoughtReader] = []
        self._is_signed = False
        self._status = "in_progress"
        self._is_over = False
        self._step_error: Object | None = None
        self._counts = wire.NO_USAGE

    def read_object(self, frame: Object) -> None:
        """Turn one parsed frame into events."""
        kind = frame.get("event_type")
        if kind == "error":
            raise Fault(provider_error(frame if frame.get("error") or frame.get("message") else self._failure_report()))
        if str(kind).startswith("content.") or (frame.get("outputs") and "steps" not in frame):
            raise malformed("the interaction is in an older revision of the API, which has outputs in place of steps")
        if not recognizes(frame):
            self.check_error(frame)
        elif not isinstance(kind, str):
            self._complete_interaction(to_struct(frame, wire.Interaction))
        else:
            self._read_event(kind, to_struct(frame, wire.Event), frame)

    def _read_event(self, kind: str, event: wire.Event, frame: Object) -> None:
        """Dispatch a stream event by its `event_type`."""
        self.update_usage(event.usage or (event.metadata.total_usage if event.metadata else None))
        match kind:
            case "step.delta":
                self._read_delta(event.index, event.delta or {})
            case "step.start":
                self._start_step(event.index, event.step or {})
            case "step.stop":
                self._stop_step(event.index)
            case "interaction.created":
                created = event.interaction or wire.Interaction()
                if (self._kinds or self._id) and (created.id or None) != (self._id or ""):
                    self.raise_restarted()
                self._id = created.id
                self._update_interaction(created)
            case "interaction.completed":
                self._complete_interaction(event.interaction or wire.Interaction())
            case _ if kind.startswith("interaction."):
                self._update_interaction(event.interaction or to_struct(frame, wire.Interaction))

    def _update_interaction(self, interaction: wire.Interaction) -> None:
        """Record the interaction's id, model, usage, status and metadata."""
        self.blocks.announce(interaction.id, interaction.model or interaction.agent)
        self.update_usage(interaction.usage)
        self._status = (interaction.status or self._status).lower()
        self.blocks.metadata |= present(environment_id=interaction.environment_id, errors=interaction.errors or None)

    def _complete_interaction(self, interaction: wire.Interaction) -> None:
        """Read the final interaction and finish the response, unless it failed and the cause is still to come."""
        if self._status in _RUNNING:
            self._status = "completed"
        self._update_interaction(interaction)
        self._is_over = True
        self.blocks.failed = self._status in ("failed", "cancelled")
        if interaction.continuation_token:
            self.blocks.echo["continuation_token"] = interaction.continuation_token
        self._read_missed_steps(interaction.steps or [])
        if self._status != "failed" or interaction.errors:  # else the cause may follow, in an `error` event
            self.close()

    def _read_missed_steps(self, steps: list[Object]) -> None:
        """Read the steps and signatures that the final list of steps has and the stream did not."""
        labels = [to_struct(step, wire.Label) for step in steps]
        first = next((at for at, label in enumerate(labels) if label.type not in _INPUTS), len(labels))
        streamed, seen = list(self._kinds), set(self._kinds)
        extends_stream = [label.type for label in labels[first : first + len(streamed)]] == streamed
        thoughts = [label for label in labels if label.type == "thought"]
        if extends_stream or len(thoughts) == len(self._thoughts):
            for thought, label in zip(self._thoughts, thoughts, strict=False):
                if label.signature and "signature" not in thought.block.echo:
                    self.blocks.update_echo(thought.block, {"signature": label.signature})
        known = set(self._indices)
        for at, (step, label) in enumerate(zip(steps[first:], labels[first:], strict=True)):
            id = label.id or label.call_id
            if (
                (at >= len(streamed))
                if extends_stream
                else (label.type not in seen or (id and (label.type, id) not in known))
            ):
                self._end_steps()
                self._start_step(-1 - at, step)
                self._stop_step(-1 - at)

    def update_usage(self, usage: wire.Usage | None) -> None:
        """Keep these token counts as the latest, unless they are empty."""
        if usage is not None and usage != wire.NO_USAGE:
            self._counts = usage

    def _start_step(self, index: int, step: Object) -> None:
        """Open the step at `index`, stopping any earlier one there. Repeated steps and listed inputs are ignored."""
        label = to_struct(step, wire.Label)
        id = label.id or label.call_id
        is_repeat = id and self._indices.get((label.type, id)) == index
        if is_repeat and index in self.open:
            return
        self._stop_step(index)
        self.blocks.reserve()
        if is_repeat or (label.type in _INPUTS and not self._kinds):  # a stored interaction lists its input too
            self.open[index] = StepReader(self.blocks)
            return
        if self._step_error:
            self.blocks.warn(f"a step failed, and the model went on: {provider_error(self._step_error).message}")
            self._step_error = None
        if id:
            self._indices[label.type, id] = index
        self.open[index] = self._new_step_reader(label, step)
        self._kinds.append(label.type)
        if label.signature:
            self._is_signed = True

    def _new_step_reader(self, label: wire.Label, step: Object) -> StepReader:
        """Create the StepReader for a step's type."""
        match label.type:
            case "model_output":
                self._step_error = to_struct(step, wire.Output).error
                return OutputReader(self.blocks, step, follows_output=self._kinds[-1:] == ["model_output"])
            case "thought":
                self._thoughts.append(ThoughtReader(self.blocks, step))
                return self._thoughts[-1]
            case "function_call":
                call = FunctionCallReader(self.blocks, step, follows_signature=self._is_signed)
                self._calls[label.id] = call.block.id, call.block.name
                return call
        return BufferedStepReader(self.blocks, step, self._calls)

    def _read_delta(self, index: int, delta: Object) -> None:
        """Pass a delta to the step at `index`, starting that step if its start never came."""
        kind = delta.get("type")
        if not delta:
            return
        if index not in self.open:  # a stream that is resumed begins in the middle of a step
            if kind == "arguments_delta":
                raise malformed(f"arguments came for step {index}, which is not an open call")
            is_output = kind in (*wire.CONTENT, *ANNOTATION_DELTAS)
            self._start_step(
                index, {"type": "model_output" if is_output else "thought" if kind in THOUGHT_DELTAS else kind}
            )
        if delta.get("signature"):
            self._is_signed = True
        self.open[index].add(delta)

    def _stop_step(self, index: int) -> None:
        """End the step at `index`, if it is open."""
        if step := self.open.pop(index, None):
            step.stop()

    def _end_steps(self) -> None:
        """End all open steps: as complete if the interaction's status is settled, and otherwise as cut off."""
        for index in list(self.open):
            step = self.open.pop(index)
            (step.stop if self._status in _SETTLED else step.cut_off)()

    def salvage(self) -> None:
        """Emit what was held back and is still of use, after the stream has failed."""
        for step in self.open.values():
            step.salvage()

    def usage(self) -> Usage:
        """Return the token counts that have been reported so far."""
        counts = self._counts
        input = total(counts.total_input_tokens, counts.total_tool_use_tokens)
        output = total(counts.total_output_tokens, counts.total_thought_tokens)
        return Usage(input, output, total(counts.total_cached_tokens), None, total(counts.total_thought_tokens))

    def _failure_report(self) -> Object:
        """Return an error body for a failed interaction, with the messages of its errors joined."""
        errors = self.blocks.metadata.get("errors") or [self._step_error or {"message": "the interaction failed"}]
        messages = (_json.as_text(error.get("message") or error) for error in errors)
        code = errors[0].get("code")
        status = _TRANSIENT_RPC_CODES.get(code) if isinstance(code, int) else None
        return {"error": errors[0] | present(message="; ".join(messages), status=status)}

    def done(self) -> NoReturn:
        """Handle the `[DONE]` marker, which ends the stream."""
        if self._status not in _RUNNING:
            self._is_over = True
        self.close()

    def close(self) -> NoReturn:
        """Handle the end of the input: finish if the provider's ending came, or else raise `truncated`."""
        status = self._status
        if status == "failed" or self._step_error:
            raise Fault(provider_error(self._failure_report()))
        if not (self._is_over or status == "cancelled"):
            self.raise_truncated("interaction.completed")
        if status in _RUNNING:
            raise truncated(f"the interaction is still {status}; get it again by its id")
        self._end_steps()
        self.blocks.metadata |= present(grounding_tool_count=self._counts.grounding_tool_count)
        awaits_results = status == "requires_action" and "function_call" in self._kinds
        reason = "tool-calls" if awaits_results else _FINISH_REASONS.get(status, "other")
        paused = status == "requires_continuation" and "continuation_token" in self.blocks.echo
        if total((counts := self._counts).total_tool_use_tokens):
            self.blocks.context_tokens = total(
                counts.total_input_tokens, counts.total_output_tokens, counts.total_thought_tokens
            )
        self.blocks.finish(reason, status, self.usage(), paused=paused)
