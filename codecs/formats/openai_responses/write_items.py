"""Writes the output items of a response, each as its sequence of events.

An item keeps the id that it was added with, since the openai client refuses a stream in which one changes.
"""

import os
from collections.abc import Callable

from partwise.codecs._common._json import Object, present
from partwise.codecs.formats.openai_responses import GENERATED_ID_MARKER
from partwise.codecs.formats.openai_responses.prose import DEFAULT_PARTS

Emit = Callable[[str, Object], None]

_ID_PREFIXES = {
    "message": "msg",
    "reasoning": "rs",
    "function_call": "fc",
    "custom_tool_call": "ctc",
    "tool_search_call": "tsc",
}
_EVENT_FAMILIES = {"summary_text": "reasoning_summary_text"}  # any other part's events have its own name
_INPUT_KEYS = {"function_call": "arguments", "custom_tool_call": "input"}


class OutputList:
    """The items of the response that is being written, and the ids that they have taken."""

    def __init__(self, emit: Emit) -> None:
        self.emit = emit
        self.items: list[ItemWriter] = []
        self._ids: set[str] = set()
        self._seed = os.urandom(12).hex()

    def id_for(self, kind: str, provider_id: object = None) -> str:
        """Return the id for a new item: the provider's, or a generated one if that is missing or taken."""
        if isinstance(provider_id, str) and provider_id and provider_id not in self._ids:
            id = provider_id
        else:
            id = f"{_ID_PREFIXES[kind]}{GENERATED_ID_MARKER}{self._seed}{len(self.items)}"
        self._ids.add(id)
        return id


class ItemWriter:
    """Writes one output item. Creating it sends `output_item.added`."""

    def __init__(self, output: OutputList, value: Object) -> None:
        self.value = value
        self.is_done = False
        self._emit = output.emit
        self._index = len(output.items)
        self._item_fields = {"item_id": value.get("id", ""), "output_index": self._index}
        output.items.append(self)
        self._emit("response.output_item.added", {"output_index": self._index, "item": value})

    def finish(self, **fields: object) -> None:
        """Send `output_item.done`, with those of these fields that are not None added to the item."""
        self.value = self.value | present(**fields)
        self.is_done = True
        self._emit("response.output_item.done", {"output_index": self._index, "item": self.value})


class CallWriter(ItemWriter):
    """Writes a call whose input is text: a function's JSON, or free text."""

    def __init__(self, output: OutputList, value: Object) -> None:
        self._key = _INPUT_KEYS[value["type"]]
        self._family = f"response.{value['type']}_{self._key}"
        self._pieces: list[str] = []
        super().__init__(output, value | {self._key: ""} | ({"status": "in_progress"} if "status" in value else {}))
        self.value = value

    def write(self, text: str) -> None:
        """Send more of the call's input."""
        self._pieces.append(text)
        self._emit(f"{self._family}.delta", {**self._item_fields, "delta": text})

    def finish(self, **fields: object) -> None:
        """Send the whole input and then the finished item. An input among `fields` replaces what was streamed."""
        input = {self._key: "".join(self._pieces)} | {key: fields[key] for key in fields.keys() & {self._key}}
        self._emit(f"{self._family}.done", self._item_fields | input)
        super().finish(**fields | input)


class ProseWriter(ItemWriter):
    """Writes a message or a reasoning item, with at most one open part."""

    def __init__(self, output: OutputList, kind: str, hint: Object) -> None:
        id = output.id_for(kind, hint.get("id"))
        self.has_provider_id = id == hint.get("id")
        self.part: str | None = None  # the type of the open one
        self._default = DEFAULT_PARTS[kind]
        self._pieces: list[str] = []
        self._annotations: list[Object] = []
        self._parts: dict[str, list[Object]] = {"summary": [], "content": []}
        self._part_counts = {"summary": 0, "content": 0}
        message = present(role="assistant", status="in_progress", phase=hint.get("phase"), content=[])
        super().__init__(output, {"id": id, "type": kind, **(message if kind == "message" else {"summary": []})})

    def begin_part(self, type: str | None = None) -> None:
        """Open a part of this type, by default text for a message and a summary for reasoning."""
        self.part = type = type or self._default
        key = _list_key(type)
        self._part_fields = self._item_fields | {f"{key}_index": self._part_counts[key]}
        self._part_counts[key] += 1
        self._delta_event = f"response.{_EVENT_FAMILIES.get(type, type)}.delta"
        self._text_fields: Object = self._part_fields | ({"logprobs": []} if type == "output_text" else {})
        self._emit(f"{_part_family(type)}.added", self._part_fields | {"part": _encode_part(type, "", [])})

    def write(self, text: str) -> None:
        """Send more of the open part's text."""
        self._pieces.append(text)
        self._emit(self._delta_event, {**self._text_fields, "delta": text})

    def annotate(self, annotation: Object) -> None:
        """Send an annotation for the open part."""
        fields = {"annotation_index": len(self._annotations), "annotation": annotation}
        self._emit("response.output_text.annotation.added", self._part_fields | fields)
        self._annotations.append(annotation)

    def end_part(self, final_type: str | None = None) -> None:
        """Send the events that end the open part, if there is one.

        Only its end may show that a part is a refusal, or raw reasoning. The finished item then has it as `final_type`.
        """
        if self.part is None:
            return
        text = "".join(self._pieces)
        final_type = final_type or self.part
        type = final_type if _list_key(final_type) == _list_key(self.part) else self.part
        fields = self._part_fields | {"refusal": text} if type == "refusal" else self._text_fields | {"text": text}
        self._emit(f"response.{_EVENT_FAMILIES.get(type, type)}.done", fields)
        self._emit(
            f"{_part_family(type)}.done", self._part_fields | {"part": _encode_part(type, text, self._annotations)}
        )
        self._parts[_list_key(final_type)].append(_encode_part(final_type, text, self._annotations))
        self.part, self._pieces, self._annotations = None, [], []

    def add_unknown_parts(self, unknown_parts: list[Object]) -> None:
        """Add parts of unknown types to the finished item's content, with no events of their own."""
        self._parts["content"] += unknown_parts

    def finish(self, **fields: object) -> None:
        """End the open part, and send the finished item with all its parts."""
        self.end_part()
        super().finish(**{key: parts for key, parts in self._parts.items() if parts}, **fields)


def _list_key(type: str) -> str:
    """Return the key of the item's list that holds parts of this type."""
    return "summary" if type == "summary_text" else "content"


def _part_family(type: str) -> str:
    """Return the prefix of the events that add and end a part of this type."""
    return "response.reasoning_summary_part" if type == "summary_text" else "response.content_part"


def _encode_part(type: str, text: str, annotations: list[Object]) -> Object:
    """Return the JSON object for a part of this type."""
    if type == "output_text":
        return {"type": type, "text": text, "annotations": annotations, "logprobs": []}
    return {"type": type, "refusal" if type == "refusal" else "text": text}
