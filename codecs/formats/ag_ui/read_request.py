"""A RunAgentInput as a history, the client's tools, and its decisions. Activity messages are the page's own."""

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
from partwise.codecs.formats._read_request.approvals import Decision, verdict_of, verified
from partwise.codecs.formats._read_request.decoded import Decoded, new_message_id
from partwise.codecs.formats._read_request.reader import Reader
from partwise.codecs.formats.ag_ui import FOR_SHOW, original, turn_of

_ROLES = ("system", "developer", "user", "assistant", "reasoning", "tool", "activity")
_MEDIA: dict[str, Any] = {"image": parts.Image, "audio": parts.Audio, "video": parts.Video, "document": parts.Document}


class _Turn:
    def __init__(self, id: str | None = None) -> None:
        self.id = id
        self.at = ""
        self.said: list[Any] = []
        self.envelopes: list[envelope.Sealed] = []  # of the whole turn, and so opened after all of it
        self.results: list[parts.ToolResult] = []


class RequestReader(Reader):
    def read(self, given: Any) -> Decoded:
        """`context`, `state` and `forwardedProps` stay in the context: what the model sees of them is up to the app."""
        body = self.budget.body(given)
        self.body = body = body if isinstance(body, dict) else {"messages": body}
        for key in ("messages", "tools", "resume"):
            self.budget.count_parts(body.get(key))
        for key in ("threadId", "runId", "parentRunId"):
            self.get(body, key, str, None)
        self._turn = _Turn()
        self._for_show: set[str] = set()
        self._has_gone_on = False
        self.read_conversation()
        tools = [self.define(tool, self.get(tool, "parameters", dict, None)) for tool in self.each(body, "tools")]
        return Decoded(
            format=self.format,
            provider=self.provider,
            messages=self.messages,
            tools=tools,
            stream=True,
            approvals=verified(list(self._decisions()), self.messages, self.signer, self.lose, self._has_gone_on),
            context=without(body, "messages", "tools"),
            message_id=new_message_id(),
            as_posted=body["messages"],
        )

    def read_conversation(self) -> None:
        for message in self.each(self.body, "messages", required=True):
            role = self.role(message, *_ROLES)
            if role in ("assistant", "reasoning"):
                self._said(role, message)
                self._has_gone_on = False
            elif role == "tool":
                self._result(message)
            elif role != "activity":
                self._end_turn()
                self._has_gone_on |= role == "user"
                self._envelope(message, is_expected=False)
                self.add("user" if role == "user" else "system", list(self._content(message)))
        self._end_turn()

    def _said(self, role: str, message: Object) -> None:
        id = turn_of(self.get(message, "id", str, ""))
        if id != self._turn.id or (id is None and self._turn.results):
            self._end_turn(id)
        turn, text, token = self._turn, self.get(message, "content", str, ""), self._envelope(message)
        turn.at = self.lose.at
        if role == "reasoning":
            turn.said += [envelope.Sealed(token, text)] if token else [parts.Thinking(text)] * bool(text)
            return
        turn.said += [parts.Text(text)] * bool(text)
        turn.envelopes += [envelope.Sealed(token)] if token else []
        for call in self.each(message, "toolCalls"):
            id, function = self.get(call, "id", str), self.get(call, "function", dict)
            if call.get("encryptedValue") == FOR_SHOW:
                self._for_show.add(id)
                continue
            self._for_show.discard(id)
            self._envelope(call, is_expected=False)
            name = self.tool_names[original(id)] = self.get(function, "name", str)
            input, invalid = self.arguments(function.get("arguments"))
            turn.said.append(parts.ToolUse(original(id), name, input, invalid=invalid))

    def _envelope(self, holder: Object, is_expected: bool = True) -> str | None:
        token: str | None = self.get(holder, "encryptedValue", str, None)
        if is_expected and envelope.is_envelope(token):
            return token
        if token:
            self.lose("it was not written here, so it is left out", "encryptedValue")
        return None

    def _result(self, message: Object) -> None:
        if (id := self.get(message, "toolCallId", str)) in self._for_show:
            return
        self._envelope(message, is_expected=False)
        ours = field_of(field_of(message, "metadata", dict), OURS, dict)
        value: Any
        value, attachments = split_leading_text([part for part in self._content(message) if part != parts.Text("")])
        if error := self.get(message, "error", str, None):
            value = error if value in ("", error) else f"{error}\n{value}"
        elif ours.get("isJson") and value:
            value = None if value == "null" else self.arguments(value)[0]
        id, is_error = original(id), bool(error or ours.get("isError"))
        self._turn.at = self._turn.at or self.lose.at
        self._turn.results.append(parts.ToolResult(id, self.name_for(id), value, is_error, False, attachments))

    def _end_turn(self, next_id: str | None = None) -> None:
        turn, self._turn = self._turn, _Turn(next_id)
        at, self.lose.at = self.lose.at, turn.at
        ids = [part.id for part in turn.said if isinstance(part, parts.ToolUse)]
        if len(set(ids)) < len(ids) and turn.envelopes:  # opening it would hide that, and let one be approved
            self.lose("two of the turn's calls have the same id, so its echoes are left out")
            turn.envelopes = []
        self.add("assistant", turn.said + turn.envelopes[-1:])
        self.add("tool", turn.results)
        self.lose.at = at

    def _content(self, message: Object) -> Iterator[parts.Attachment]:
        for block in self.blocks(message):
            if (kind := self.get(block, "type", str)) == "text":
                yield parts.Text(self.get(block, "text", str))
            elif kind in _MEDIA:
                yield self._media(kind, block)
            elif kind == "binary":
                yield self._binary(block)
            else:
                self.lose(f"a history has no {kind!r:.80}, so the part is left out")

    def _media(self, kind: str, block: Object) -> parts.Attachment:
        given = self.get(block, "source", dict)
        echoes: tuple[ProviderEcho, ...] = ()
        source: parts.MediaSource
        with self.inside("source"):
            value, media_type = self.get(given, "value", str), self.get(given, "mimeType", str, None)
            match self.get(given, "type", str):
                case "data":
                    source = _inline(value, self.get(given, "mimeType", str))
                case "url":
                    source = source_of(value, media_type)
                case "file":
                    source = parts.FileIdSource(value, media_type)
                    if vendor := self.get(given, "provider", str, None):
                        echoes = (echo_keys.FileReferences({vendor: value}).as_echo(),)
                case other:
                    raise self.wrong("type", f"must be one of data, url, file, not {other!r:.80}")
        made: parts.Attachment = _MEDIA[kind](source, provider_echoes=echoes)
        name = field_of(field_of(block, "metadata", dict), "filename", str)
        return replace(made, name=name) if name and kind == "document" else made

    def _binary(self, block: Object) -> parts.Attachment:
        """Media as clients before 1.0 send it."""
        media_type = self.get(block, "mimeType", str)
        source: parts.MediaSource
        if data := self.get(block, "data", str, None):
            source = _inline(data, media_type)
        elif url := self.get(block, "url", str, None):
            source = source_of(url, media_type)
        else:
            source = parts.FileIdSource(self.get(block, "id", str), media_type)
        return media_part(source, self.get(block, "filename", str, None))

    def _decisions(self) -> Iterator[Decision]:
        """An interrupt's id is its signature, since a client sends nothing else of it back."""
        for entry in self.each(self.body, "resume"):
            token, status = self.get(entry, "interruptId", str), self.get(entry, "status", str)
            payload = entry.get("payload")
            answer = payload if isinstance(payload, dict) else {"approved": payload}
            approved = status == "resolved" and answer.get("approved")
            if approved is True and answer.get("editedArgs") is not None:
                self.lose.advise("the approval does not count: it is for another input than the one that was signed")
            else:
                yield Decision(self.lose.at, token, verdict_of(approved, answer.get("reason")))


def _inline(data: str, media_type: str) -> parts.MediaSource:
    return source_of(data, media_type) if data.startswith("data:") else parts.Base64Source(media_type, data)
