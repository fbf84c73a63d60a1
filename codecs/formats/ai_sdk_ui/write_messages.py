"""Converts a saved history to UI messages.

Each part is written as the UI part that shows it, and read back. What that has lost goes in its metadata as `fields`.
"""

import sys
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

from msgspec.structs import asdict, replace

from partwise.codecs import content, parts
from partwise.codecs._common import _json, echo_keys
from partwise.codecs._common._json import Object, merged, present, without
from partwise.codecs._common.echo import OURS, tag_of
from partwise.codecs._common.media_types import OCTET_STREAM
from partwise.codecs._trust.budget import Budget
from partwise.codecs._trust.signer import Signer
from partwise.codecs.convert._ai_sdk import metadata_of, to_json
from partwise.codecs.convert._content import part_to_content
from partwise.codecs.convert._sources import family_of, media_type_of, url_of
from partwise.codecs.formats._write_stream.browser import why_invalid
from partwise.codecs.formats.ai_sdk_ui import MESSAGE_PART, OTHER_PART, RESULT_PART
from partwise.codecs.formats.ai_sdk_ui.read_part import USER_PART, PartReader
from partwise.codecs.limits import Limits
from partwise.codecs.loss import Losses, ignore_losses

_IndexedTurn = tuple[int, parts.Message]  # with its place in the history
_QUIET = ignore_losses()  # `fields` makes up for what a conversion loses


def group_turns(history: Sequence[parts.Message]) -> list[tuple[str, str, list[_IndexedTurn]]]:
    """Group a history into UI messages, and return each one's id, role and turns. An id counts the user's turns."""
    groups: list[tuple[str, str, list[_IndexedTurn]]] = []
    users, since = 0, {"system": 0, "assistant": 0}
    for at, message in enumerate(history):
        results: list[Any] = [part for part in message.content if isinstance(part, parts.ToolResult)]
        rest: list[Any] = [part for part in message.content if not isinstance(part, parts.ToolResult)]
        is_mixed = message.role in ("user", "system") and results
        for turn in [parts.Message("tool", results), replace(message, content=rest)] if is_mixed else [message]:
            role = "assistant" if turn.role == "tool" else turn.role
            if not turn.content:
                continue
            if role == "user":
                users, since = users + 1, dict.fromkeys(since, 0)
                groups.append((f"user-{users}", role, []))
            elif role == "system" or not groups or groups[-1][1] != role:
                since[role] += 1
                suffix = f"-{since[role]}" if since[role] > 1 else ""
                groups.append((f"{role}-{users}{suffix}", role, []))
            groups[-1][2].append((at, turn))
    return groups


class UIMessageBuilder:
    """Builds the UI messages that show a history, as its `messages`."""

    def __init__(self, history: Sequence[parts.Message], lose: Losses) -> None:
        self.messages: list[Object] = []
        self._lose = lose
        unlimited = sys.maxsize
        self._reader = PartReader(Budget(Limits(max_request_values=unlimited, max_request_parts=unlimited)), _QUIET)
        self._waiting: dict[str, Object] = {}  # the latest UI part of each call that has no result
        self._step_calls: list[tuple[parts.ToolUse, Object]] = []  # the calls of the current step
        for at, message in enumerate(history):
            if message.provider_echoes and (message.role == "tool" or not message.content):
                lose("the page has no place for this message's own echoes", f"messages[{at}].provider_echoes")
        for id, role, turns in group_turns(history):
            self._parts: list[Object] = []
            self._step_calls = []
            for is_tool, run in groupby(turns, key=lambda turn: turn[1].role == "tool"):
                if is_tool:
                    self._write_tool_turns(list(run))
                else:
                    for at, message in run:
                        self._write_turn(at, message)
            if self._parts:
                self.messages.append({"id": id, "role": role, "parts": self._parts})

    def request_approvals(self, signer: Signer, needs_approval: Callable[[content.ToolCall], bool] | None) -> None:
        """Add a signed approval request to each call that waits in the last step and needs approval."""
        times = Counter(use.id for use, _ in self._step_calls)
        for use, ui_part in self._step_calls:
            call = content.ToolCall(use.id, use.name, _json.dumps(use.input), provider_echoes=use.provider_echoes)
            waits = ui_part["state"] == "input-available" and not use.provider_executed and times[use.id] == 1
            if waits and (needs_approval is None or needs_approval(call)):
                approval = {"id": f"approval-{use.id}", "signature": signer._sign(signer._offer(call))}
                ui_part |= {"state": "approval-requested", "approval": approval}

    def _write_turn(self, at: int, message: parts.Message) -> None:
        """Add the UI parts for a user, system or assistant turn. `at` is its index in the history."""
        if message.role == "assistant":
            self._parts.append({"type": "step-start"})
            self._step_calls = []
        for number, part in enumerate(message.content):
            if message.role == "assistant":
                self._write_assistant_part(part)
            elif isinstance(part, USER_PART):
                ui_part = _encode_user_part(part)
                self._parts.append(
                    _with_lost_fields(ui_part, part, next(iter(self._reader.read_user_part(message.role, ui_part))))
                )
            else:
                self._lose(f"a {message.role} message takes no {tag_of(part)}", f"messages[{at}].content[{number}]")
        if message.provider_echoes:
            self._parts.append(_custom_part(MESSAGE_PART, echoes=_json.plain(message.provider_echoes)))

    def _write_assistant_part(self, part: parts.ContentPart) -> None:
        """Add the UI part for a part of an assistant's turn."""
        if isinstance(part, parts.ToolResult):
            call = self._waiting.get(part.tool_use_id)
            self._write_result(part, call if self._parts[-1] is call else None)
            return
        ui_part = _encode_block(part_to_content(part, _QUIET))
        key = "callProviderMetadata" if isinstance(part, parts.ToolUse) else "providerMetadata"
        self._parts.append(
            ui_part := _with_lost_fields(ui_part, part, self._reader.read_assistant_part(ui_part)[0][0], key)
        )
        if isinstance(part, parts.ToolUse):
            self._step_calls.append((part, ui_part))
            self._waiting[part.id] = ui_part
            if part.invalid:  # it must not look like one to run
                ui_part |= {"state": "output-error", "errorText": why_invalid(_json.as_text(part.input))}
                ui_part["resultProviderMetadata"] = {OURS: {"placed": True}}

    def _write_tool_turns(self, turns: list[_IndexedTurn]) -> None:
        """Write the results of tool turns.

        A page holds results in their calls' order, so any other is noted on them.
        """
        results: list[tuple[list[int], parts.ToolResult]] = []
        for number, (at, message) in enumerate(turns):
            for place, part in enumerate(message.content):
                if isinstance(part, parts.ToolResult):
                    results.append(([number, place], part))
                else:
                    self._lose(f"a tool message takes no {tag_of(part)}", f"messages[{at}].content[{place}]")
        calls = {use.id: ui_part for use, ui_part in self._step_calls if self._waiting.get(use.id) is ui_part}
        ids = [result.tool_use_id for _, result in results]
        answered = set(ids)
        is_in_order = len(turns) == 1 and ids == [id for id in calls if id in answered]
        for where, result in results:
            self._write_result(result, calls.pop(result.tool_use_id, None), **({} if is_in_order else {"at": where}))

    def _write_result(self, part: parts.ToolResult, call: Object | None, **ours: Any) -> None:
        """Write a result into the UI part `call`.

        Without one, it gets a custom part of its own, and is copied only for display into the call that waits for it.
        """
        block = part_to_content(part, _QUIET)
        assert block is not None
        result_json = to_json(block, _QUIET)
        if ours:
            result_json["providerMetadata"] = merged(result_json.get("providerMetadata", {}), {OURS: ours})
        if waiting := self._waiting.pop(part.tool_use_id, None):
            waiting.pop("errorText", None)
            waiting.pop("resultProviderMetadata", None)
            if part.is_error:
                waiting |= {"state": "output-error", "errorText": _json.as_text(result_json["result"])}
            else:
                waiting |= {"state": "output-available", "output": result_json["result"]}
            waiting |= present(
                resultProviderMetadata=result_json.get("providerMetadata") if call else {OURS: {"placed": True}}
            )
        if call:
            call |= _with_lost_fields(
                call, part, self._reader.read_assistant_part(call)[1][0], "resultProviderMetadata"
            )
        else:
            read_back = self._reader.read_assistant_part(_custom_part(RESULT_PART, result=result_json))[0][0]
            self._parts.append(_custom_part(RESULT_PART, result=_with_lost_fields(result_json, part, read_back)))


def _custom_part(kind: str, **ours: Any) -> Object:
    """Return a custom UI part whose `providerMetadata.partwise` holds these keywords."""
    return {"type": "custom", "kind": kind, "providerMetadata": {OURS: ours}}


def _encode_user_part(part: USER_PART) -> Object:
    """Return the UI part for a part of a user's or a system's message."""
    if isinstance(part, parts.Text):
        return {"type": "text", "text": part.text}
    if isinstance(part, parts.Opaque):
        return _custom_part(OTHER_PART)
    references, kind = echo_keys.file_references(part), family_of(part)
    return present(
        type="file",
        url=url_of(part.source) or references.url or "",
        mediaType=media_type_of(part) or (OCTET_STREAM if kind == "document" else f"{kind}/*"),
        filename=getattr(part, "name", None),
        providerReference=references.ids or None,
    )


def _encode_block(block: content.Content | None) -> Object:
    """Return the UI part for a block of an assistant's content, or a placeholder if no UI part can show it."""
    match block:
        case content.Text() | content.Reasoning():
            return to_json(block, _QUIET) | {"state": "done"}
        case content.File():
            metadata = metadata_of(block, transcript=block.transcript)
            return present(type="file", url=block.url, mediaType=block.media_type, providerMetadata=metadata)
        case content.Source():
            fields = without(to_json(block, _QUIET), "type", "sourceType", "id")
            return {"type": f"source-{block.source_type}", "sourceId": block.id, **fields}
        case content.ToolCall():
            return present(
                type=f"tool-{block.tool_name}",
                toolCallId=block.tool_call_id,
                state="input-available",
                providerExecuted=block.provider_executed or None,
                callProviderMetadata=metadata_of(block),
            ) | {"input": block.input if block.invalid else block.parse()}
        case content.Custom() if block.kind not in (MESSAGE_PART, RESULT_PART):
            return to_json(block, _QUIET)
    return _custom_part(OTHER_PART)


def _with_lost_fields(
    ui_part: Object, part: parts.ContentPart, read_back: parts.ContentPart, key: str = "providerMetadata"
) -> Object:
    """Return the UI part with, in its metadata, each field of `part` that reading back or JavaScript would change."""
    recovered = asdict(read_back) | {"type": tag_of(read_back)}
    fields = {
        name: value
        for name, value in (asdict(part) | {"type": tag_of(part)}).items()
        if name not in recovered or value != recovered[name] or not _survives_javascript(value)
    }
    return ui_part | {key: merged(ui_part.get(key, {}), {OURS: {"fields": _json.dumps(fields)}})} if fields else ui_part


def _survives_javascript(value: Any) -> bool:
    """Return whether JavaScript keeps a value as it is. It has one kind of number, and sorts numeric keys."""
    if isinstance(value, parts.ProviderEcho):
        return _survives_javascript(value.payload)
    if isinstance(value, dict):
        return not any(str(key).isdigit() for key in value) and all(map(_survives_javascript, value.values()))
    if isinstance(value, list | tuple):
        return all(map(_survives_javascript, value))
    return not value.is_integer() if isinstance(value, float) else not isinstance(value, int) or abs(value) < 2**53
