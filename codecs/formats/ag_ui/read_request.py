"""Parses a RunAgentInput into a history, the client's tools and its approvals. Activity messages are skipped."""

from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from partwise.codecs import parts
from partwise.codecs._common import echo_keys
from partwise.codecs._common._json import Object, field_of, without
from partwise.codecs._common.echo import OURS, ProviderEcho
from partwise.codecs._trust import envelope
from partwise.codecs.convert._content import split_leading_text
from partwise.codecs.convert._sources import media_part, source_of
from partwise.codecs.formats._read_request.approvals import Decision, verdict_of, verify_decisions
from partwise.codecs.formats._read_request.decoded import Decoded, new_message_id
from partwise.codecs.formats._read_request.reader import BaseRequestReader
from partwise.codecs.formats.ag_ui import DISPLAY_ONLY, turn_id_of, without_repeat_suffix

_ROLES = ("system", "developer", "user", "assistant", "reasoning", "tool", "activity")
_MEDIA: dict[str, Any] = {"image": parts.Image, "audio": parts.Audio, "video": parts.Video, "document": parts.Document}


class _PostedTurn:
    """The parts, envelopes and tool results gathered from the messages of one assistant turn."""

    def __init__(self, id: str | None = None) -> None:
        self.id = id
        self.at = ""
        self.content: list[Any] = []
        self.envelopes: list[envelope.Sealed] = []  # of the whole turn, and so opened after all of it
        self.results: list[parts.ToolResult] = []


class RequestReader(BaseRequestReader):
    """Reads a posted RunAgentInput, and regroups its flat list of messages into turns."""

    def read(self, given: Any) -> Decoded:
        """Parse a RunAgentInput, or a bare list of messages.

        `context`, `state` and `forwardedProps` stay in the context: what the model sees of them is up to the app.
        """
        body = self.budget.body(given)
        self.body = body = body if isinstance(body, dict) else {"messages": body}
        for key in ("messages", "tools", "resume"):
            self.budget.count_parts(body.get(key))
        for key in ("threadId", "runId", "parentRunId"):
            self.get(body, key, str, None)
        self._turn = _PostedTurn()
        self._display_only_ids: set[str] = set()
        self._user_spoke_last = False
        self.read_conversation()
        tools = [
            self.define_tool(tool, self.get(tool, "parameters", dict, None))
            for tool in self.iter_objects(body, "tools")
        ]
        return Decoded(
            format=self.format,
            provider=self.provider,
            messages=self.messages,
            tools=tools,
            stream=True,
            approvals=verify_decisions(
                list(self._read_decisions()), self.messages, self.signer, self.lose, self._user_spoke_last
            ),
            context=without(body, "messages", "tools"),
            message_id=new_message_id(),
            as_posted=body["messages"],
        )

    def read_conversation(self) -> None:
        """Read the posted conversation into messages."""
        for message in self.iter_objects(self.body, "messages", required=True):
            role = self.read_role(message, *_ROLES)
            if role in ("assistant", "reasoning"):
                self._read_model_message(role, message)
                self._user_spoke_last = False
            elif role == "tool":
                self._read_result(message)
            elif role != "activity":
                self._flush_turn()
                if role == "user":
                    self._user_spoke_last = True
                self._read_envelope(message, is_expected=False)
                self.add_message("user" if role == "user" else "system", list(self._read_content(message)))
        self._flush_turn()

    def _read_model_message(self, role: str, message: Object) -> None:
        """Add an assistant or reasoning message to the current turn, or start a new turn with it."""
        id = turn_id_of(self.get(message, "id", str, ""))
        if id != self._turn.id or (id is None and self._turn.results):
            self._flush_turn(id)
        turn = self._turn
        text = self.get(message, "content", str, "")
        token = self._read_envelope(message)
        turn.at = self.lose.at
        if role == "reasoning":
            if token:
                turn.content.append(envelope.Sealed(token, text))
            elif text:
                turn.content.append(parts.Thinking(text))
            return
        if text:
            turn.content.append(parts.Text(text))
        if token:
            turn.envelopes.append(envelope.Sealed(token))
        for call in self.iter_objects(message, "toolCalls"):
            id, function = self.get(call, "id", str), self.get(call, "function", dict)
            if call.get("encryptedValue") == DISPLAY_ONLY:
                self._display_only_ids.add(id)
                continue
            self._display_only_ids.discard(id)
            self._read_envelope(call, is_expected=False)
            name = self.tool_names[without_repeat_suffix(id)] = self.get(function, "name", str)
            input, invalid = self.parse_arguments(function.get("arguments"))
            turn.content.append(parts.ToolUse(without_repeat_suffix(id), name, input, invalid=invalid))

    def _read_envelope(self, holder: Object, is_expected: bool = True) -> str | None:
        """Return the `encryptedValue` if it is our envelope and one is expected. Warn of any other value."""
        token: str | None = self.get(holder, "encryptedValue", str, None)
        if is_expected and envelope.is_envelope(token):
            return token
        if token:
            self.lose("it was not written here, so it is left out", "encryptedValue")
        return None

    def _read_result(self, message: Object) -> None:
        """Add a tool message to the current turn's results, unless its call is only for display."""
        if (id := self.get(message, "toolCallId", str)) in self._display_only_ids:
            return
        self._read_envelope(message, is_expected=False)
        ours = field_of(field_of(message, "metadata", dict), OURS, dict)
        value: Any
        value, attachments = split_leading_text(
            [part for part in self._read_content(message) if part != parts.Text("")]
        )
        if error := self.get(message, "error", str, None):
            value = error if value in ("", error) else f"{error}\n{value}"
        elif ours.get("isJson") and value:
            value = None if value == "null" else self.parse_arguments(value)[0]
        id, is_error = without_repeat_suffix(id), bool(error or ours.get("isError"))
        self._turn.at = self._turn.at or self.lose.at
        self._turn.results.append(parts.ToolResult(id, self.tool_name_for(id), value, is_error, False, attachments))

    def _flush_turn(self, next_id: str | None = None) -> None:
        """Add the current turn and its results to the history, and start a new turn with `next_id`."""
        turn, self._turn = self._turn, _PostedTurn(next_id)
        at, self.lose.at = self.lose.at, turn.at
        ids = [part.id for part in turn.content if isinstance(part, parts.ToolUse)]
        if len(set(ids)) < len(ids) and turn.envelopes:  # opening it would hide that, and let one be approved
            self.lose("two of the turn's calls have the same id, so its echoes are left out")
            turn.envelopes = []
        self.add_message("assistant", turn.content + turn.envelopes[-1:])
        self.add_message("tool", turn.results)
        self.lose.at = at

    def _read_content(self, message: Object) -> Iterator[parts.Attachment]:
        """Yield the text and media parts of a message's `content`."""
        for block in self.iter_blocks(message):
            if (kind := self.get(block, "type", str)) == "text":
                yield parts.Text(self.get(block, "text", str))
            elif kind in _MEDIA:
                yield self._read_media(kind, block)
            elif kind == "binary":
                yield self._read_binary(block)
            else:
                self.lose(f"a history has no {kind!r:.80}, so the part is left out")

    def _read_media(self, kind: str, block: Object) -> parts.Attachment:
        """Return the part for an image, audio, video or document block."""
        posted = self.get(block, "source", dict)
        echoes: tuple[ProviderEcho, ...] = ()
        source: parts.MediaSource
        with self.inside("source"):
            value, media_type = self.get(posted, "value", str), self.get(posted, "mimeType", str, None)
            match self.get(posted, "type", str):
                case "data":
                    source = _inline_source(value, self.get(posted, "mimeType", str))
                case "url":
                    source = source_of(value, media_type)
                case "file":
                    source = parts.FileIdSource(value, media_type)
                    if vendor := self.get(posted, "provider", str, None):
                        echoes = (echo_keys.FileReferences({vendor: value}).as_echo(),)
                case other:
                    raise self.field_error("type", f"must be one of data, url, file, not {other!r:.80}")
        part: parts.Attachment = _MEDIA[kind](source, provider_echoes=echoes)
        name = field_of(field_of(block, "metadata", dict), "filename", str)
        return replace(part, name=name) if name and kind == "document" else part

    def _read_binary(self, block: Object) -> parts.Attachment:
        """Return the part for a `binary` block, which is how clients before 1.0 send media."""
        media_type = self.get(block, "mimeType", str)
        source: parts.MediaSource
        if data := self.get(block, "data", str, None):
            source = _inline_source(data, media_type)
        elif url := self.get(block, "url", str, None):
            source = source_of(url, media_type)
        else:
            source = parts.FileIdSource(self.get(block, "id", str), media_type)
        return media_part(source, self.get(block, "filename", str, None))

    def _read_decisions(self) -> Iterator[Decision]:
        """Yield the approval or denial in each `resume` entry.

        An interrupt's id is its signature, since a client sends nothing else of it back.
        """
        for entry in self.iter_objects(self.body, "resume"):
            token, status = self.get(entry, "interruptId", str), self.get(entry, "status", str)
            payload = entry.get("payload")
            answer = payload if isinstance(payload, dict) else {"approved": payload}
            approved = status == "resolved" and answer.get("approved")
            if approved is True and answer.get("editedArgs") is not None:
                self.lose.advise("the approval does not count: it is for another input than the one that was signed")
            else:
                yield Decision(self.lose.at, token, verdict_of(approved, answer.get("reason")))


def _inline_source(data: str, media_type: str) -> parts.MediaSource:
    """Return the source for inline data, which is a data URL or bare base64."""
    return source_of(data, media_type) if data.startswith("data:") else parts.Base64Source(media_type, data)
