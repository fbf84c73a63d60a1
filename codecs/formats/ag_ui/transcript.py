"""Mirrors the messages that the client has built from a run, so that a snapshot of them can undo a step."""

from collections.abc import Iterator
from typing import Any

from partwise.codecs._common._json import Object, field_of
from partwise.codecs.formats.ag_ui import message_id, with_repeat_suffix, without_repeat_suffix


class Transcript:
    """The client's messages so far: the posted ones, those of earlier steps, and those of the current step."""

    def __init__(self, run: str, posted: list[Object]) -> None:
        self.step = 0
        self.step_messages: list[Object] = []
        self._run = run
        self._earlier = list(posted)
        self._count = 0
        self._calls: dict[str, list[str]] = {}  # the ids under which the client has each call, the latest last
        self._used_ids = set(_call_ids(posted))
        for id in _call_ids(posted):
            self._calls.setdefault(without_repeat_suffix(id), []).append(id)

    def add(self, role: str, **fields: Any) -> Object:
        """Add a message with a new id to the current step, and return it."""
        self._count += 1
        self.step_messages.append(
            message := {"id": message_id(self._run, self.step, self._count), "role": role, **fields}
        )
        return message

    def last(self, role: str) -> Object | None:
        """Return the current step's last message with this role, or None."""
        return next((message for message in reversed(self.step_messages) if message["role"] == role), None)

    def add_call(self, id: str, name: str) -> tuple[Object, Object]:
        """Add a call under a unique id, and return it and its message: the latest one, to keep the model's order."""
        times = len(known := self._calls.setdefault(id, []))
        while with_repeat_suffix(id, times) in self._used_ids:
            times += 1
        known.append(wire_id := with_repeat_suffix(id, times))
        self._used_ids.add(wire_id)
        is_open = self.step_messages and self.step_messages[-1]["role"] == "assistant"
        message = self.step_messages[-1] if is_open else self.add("assistant")
        call = {"id": wire_id, "type": "function", "function": {"name": name, "arguments": ""}}
        message.setdefault("toolCalls", []).append(call)
        return call, message

    def wire_id(self, id: str) -> str | None:
        """Return the id under which the client has the latest call with this id, or None."""
        return known[-1] if (known := self._calls.get(id)) else None

    def next_step(self) -> None:
        """Keep the current step's messages, and begin the next step."""
        self._earlier += self.step_messages
        self.step, self.step_messages = self.step + 1, []

    def discard_step(self) -> list[Object]:
        """Discard the current step's messages, and return those that remain."""
        failed, self.step_messages = self.step_messages, []
        for id in _call_ids(failed):
            del self._calls.get(without_repeat_suffix(id), [])[-1:]
            self._used_ids.discard(id)
        if all(message.get("role") != "reasoning" for message in self._earlier):
            # A snapshot with no reasoning in it leaves the client's as it is, so this is emptied instead.
            self._earlier += [
                {"id": message["id"], "role": "reasoning", "content": ""}
                for message in failed
                if message["role"] == "reasoning"
            ]
        return self._earlier


def _call_ids(messages: list[Object]) -> Iterator[str]:
    """Yield the ids of the tool calls in the assistant's messages."""
    for message in messages:
        for call in field_of(message, "toolCalls", list) if message.get("role") == "assistant" else ():
            yield call["id"]
