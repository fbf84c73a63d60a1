"""Parses a request's `contents` into messages.

A client may keep each chunk of a stream as a content of its own, so the model's contents in a row are one turn.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from msgspec import Struct

from partwise.codecs import parts
from partwise.codecs._common._json import Object, present, without
from partwise.codecs._common.media_types import family
from partwise.codecs._trust.envelope import Sealed
from partwise.codecs.convert._sources import media_part, source_of
from partwise.codecs.formats._read_request.reader import BaseRequestReader
from partwise.codecs.formats.gemini.google import PLACEHOLDER_SIGNATURE
from partwise.codecs.formats.gemini.signatures import envelope_from_signature
from partwise.codecs.formats.gemini.spelling import KnownKeys

_MEDIA = ("inlineData", "fileData")
_BUILT_IN = ("executableCode", "codeExecutionResult", "toolCall", "toolResponse")
_KINDS = ("text", "functionCall", "functionResponse", *_MEDIA, *_BUILT_IN)
_KNOWN = {*_KINDS, "thought", "thoughtSignature"}
_PART_KEYS = KnownKeys(" ".join(_KNOWN))
_DATA_KEYS = KnownKeys("id name args response parts mimeType data fileUri")
_ROLES = {"user": "user", "": "user", "function": "user", "tool": "user", "model": "assistant"}
_OUTPUTS: dict[str, Any] = {"image": parts.ImageOutput, "audio": parts.AudioOutput}


class PostedPart(Struct, eq=False, gc=False):
    """A posted part, narrowed to one `kind` of data. `at` is its path, and `rest` has its unknown keys."""

    at: str
    kind: str
    part: Object
    rest: Object
    signature: str = ""
    is_thought: bool = False
    envelope: str | None = None
    inner: Object | None = None  # the object under `kind`, once it has been read


class ContentsReader:
    """Reads `systemInstruction` and `contents` into a request reader's messages, and pairs results with calls."""

    def __init__(self, reader: BaseRequestReader) -> None:
        self.reader = reader
        self._lose = reader.lose
        self.turn: list[PostedPart] = []  # of the model's contents since the user's last
        self._call_count = 0
        self._waiting: defaultdict[str, deque[str]] = defaultdict(deque)  # the last turn's calls, by their tool
        self._unanswered: Counter[str] = Counter()

    def read_system(self, content: Object) -> None:
        """Add the `systemInstruction` as a system message."""
        self._lose.at = "systemInstruction"
        self.reader.budget.count_parts([content])
        self.reader.add_message("system", list(self._read_user_parts(list(self._split_parts(content)))))

    def read(self, body: Object) -> None:
        """Add all of the body's `contents` to the history."""
        for following, content in enumerate(self.reader.iter_objects(body, "contents", required=True), 1):
            self.read_content(content, body["contents"][following] if following < len(body["contents"]) else None)
        self._flush_model_turn()

    def read_content(self, content: Object, following: object) -> None:
        """Add a user's content to the history, or buffer a model's until its turn ends.

        `following` is the next content. It is for the fast path, which takes a content only if it is all of its turn.
        """
        at = self._lose.at
        role = _ROLES.get(self.reader.get(content, "role", str, "").lower())
        if role is None:
            raise self.reader.field_error("role", f"must be user or model, not {content['role']!r:.80}")
        for key in without(content, "role", "parts"):
            self._lose("a content has only a role and parts, so it is left out", key)
        pieces = list(self._split_parts(content))
        if role == "assistant":
            self.turn += pieces
            return
        self._flush_model_turn()
        user_parts = list(self._read_user_parts(pieces))
        self._lose.at = at
        self.add_user_parts(user_parts)

    def add_user_parts(self, user_parts: list[Any]) -> None:
        """Add the results among these parts as a tool message, and then the rest as a user message."""
        self.reader.add_message("tool", [part for part in user_parts if type(part) is parts.ToolResult])
        self.reader.add_message("user", [part for part in user_parts if type(part) is not parts.ToolResult])

    def _split_parts(self, holder: Object) -> Iterator[PostedPart]:
        """Yield a PostedPart for each kind of data in each of the holder's `parts`.

        Google takes one kind of data in a part. A part with more is split, so that each kind is checked.
        """
        get = self.reader.get
        for posted in self.reader.iter_objects({"parts": as_list(holder.get("parts"))}, "parts"):
            part = _PART_KEYS.normalize(posted, at := self._lose.at)
            kinds = [key for key in part if key in _KINDS] or [""]
            if len(kinds) > 1:
                kinds = [kind for kind in kinds if part[kind] != ""] or kinds[:1]
                self.reader.budget.count_parts(kinds[1:], 0)
            rest = {} if part.keys() <= _KNOWN else without(part, *_KNOWN)
            is_thought, signature = get(part, "thought", bool, False), get(part, "thoughtSignature", str, "")
            envelope = envelope_from_signature(signature)
            yield PostedPart(at, kinds[0], part, rest, "" if envelope else signature, is_thought, envelope)
            for kind in kinds[1:]:
                yield PostedPart(at, kind, part, {})

    def _data_object(self, piece: PostedPart) -> Object:
        """Return the object that holds the part's data, such as its `functionCall`, and point error paths at it."""
        at = f"{piece.at}.{piece.kind}"
        if piece.inner is None:
            self._lose.at = piece.at
            piece.inner = _DATA_KEYS.normalize(self.reader.get(piece.part, piece.kind, dict), at)
        self._lose.at = at
        return piece.inner

    def _echo_keywords(self, piece: PostedPart, more: Object | None = None, **payload: Any) -> dict[str, Any]:
        """Return the keyword that gives a part an echo of its signature and unknown keys. `more` has its data's."""
        fields = piece.rest | ({piece.kind: more} if more else {})
        return self.reader.echo_keywords(
            thought_signature=piece.signature, thought=piece.is_thought, **payload, fields=fields
        )

    def _read_text(self, piece: PostedPart) -> str:
        """Return the part's text, or an empty string."""
        self._lose.at = piece.at
        text: str = self.reader.get(piece.part, "text", str, "")
        return text

    def _read_user_parts(self, pieces: list[PostedPart], in_result: bool = False) -> Iterator[Any]:
        """Yield the history's parts for a user's or a system's content, or for a result's attachments."""
        for piece in pieces:
            if piece.kind == "text":
                if (text := self._read_text(piece)) or len(pieces) == 1:
                    yield parts.Text(text, **self._echo_keywords(piece))
            elif piece.kind in _MEDIA:
                source, echo = self._read_media(piece)
                yield media_part(source, **echo)
            elif piece.kind == "functionResponse" and not in_result:
                yield self._read_result(piece)
            else:
                yield from self._read_opaque(piece)

    def _read_media(self, piece: PostedPart) -> tuple[parts.MediaSource, dict[str, Any]]:
        """Return the source of an `inlineData` or `fileData` part, and the keyword for its echo."""
        get, media = self.reader.get, self._data_object(piece)
        media_type = get(media, "mimeType", str, "")
        key = "data" if piece.kind == "inlineData" else "fileUri"
        source: parts.MediaSource
        if key == "data":
            source = parts.Base64Source(media_type, get(media, key, str))
        elif (uri := get(media, key, str)).startswith("files/"):
            source = parts.FileIdSource(uri, media_type or None)
        else:
            source = source_of(uri, media_type or None)
        return source, self._echo_keywords(piece, without(media, "mimeType", key), posted=True)

    def _read_opaque(self, piece: PostedPart) -> Iterator[parts.Opaque]:
        """Yield any other part as Opaque. A call or a result in the wrong role is left out with a warning."""
        self._lose.at = piece.at
        if piece.kind in ("functionCall", "functionResponse"):
            self._lose(f"a {piece.kind} cannot stand in this role, so it is left out")
        elif raw := piece.rest | ({piece.kind: piece.part[piece.kind]} if piece.kind else {}):
            raw |= present(thought=piece.is_thought or None)
            echo = self.reader.echo_keywords(thought_signature=piece.signature, part=raw)
            yield parts.Opaque(f"{self.reader.provider}.{piece.kind or next(iter(raw))}", **echo)

    def _read_result(self, piece: PostedPart) -> parts.ToolResult:
        """Return the ToolResult for a `functionResponse` part."""
        get, result = self.reader.get, self._data_object(piece)
        name, response = get(result, "name", str, ""), get(result, "response", dict, {})
        id = self.match_call(get(result, "id", str, ""), name)
        self.reader.budget.count_parts(result.get("parts"), 0)
        attachments = (
            list(self._read_user_parts(list(self._split_parts(result)), in_result=True)) if "parts" in result else []
        )
        key = result_key(response)
        echo = self._echo_keywords(piece, without(result, "id", "name", "response", "parts"), posted_as=key)
        content = response if key == "response" else response[key]
        name = self.reader.tool_name_for(id, name)
        return parts.ToolResult(id, name, content, key == "error", attachments=attachments, **echo)

    def match_call(self, id: str, name: str) -> str:
        """Return the id of the call that a result answers: `id` if known, or else this tool's first unanswered one."""
        waiting = self._waiting[name]
        while waiting and not self._unanswered[waiting[0]]:
            waiting.popleft()
        if id not in self._unanswered and waiting:
            id = waiting.popleft()
        if self._unanswered[id]:
            self._unanswered[id] -= 1
        return id

    def _flush_model_turn(self) -> None:
        """Add the model's buffered contents to the history as one turn."""
        if pieces := self.turn:
            content = list(self._read_model_parts(pieces))
            self.turn = []
            self._lose.at = pieces[0].at.rpartition(".")[0]
            self.add_model_parts(content)

    def add_model_parts(self, content: list[Any]) -> None:
        """Add an assistant message, and record its calls as waiting for results."""
        count = len(self.reader.messages)
        self.reader.add_message("assistant", content)
        turn = (part for message in self.reader.messages[count:] for part in message.content)
        if calls := [part for part in turn if type(part) is parts.ToolUse and not part.provider_executed]:
            self._waiting, self._unanswered = defaultdict(deque), Counter(call.id for call in calls)
        for call in calls:
            self.reader.tool_names[call.id] = call.name
            self._waiting[call.name].append(call.id)

    def _read_model_parts(self, pieces: list[PostedPart]) -> Iterator[Any]:
        """Yield the history's parts for a model's turn, with neighbouring plain texts joined.

        An envelope is for the whole turn, so one that came on a call is opened after the other calls.
        """
        is_sealed = any(piece.envelope for piece in pieces)
        posted_ids = [self._data_object(piece).get("id") for piece in pieces if piece.kind == "functionCall"]
        for is_thought, (piece, *more) in groupby(pieces, _grouping_key):
            if is_thought in (True, False):
                if text := "".join(map(self._read_text, (piece, *more))):
                    yield (parts.Thinking if is_thought else parts.Text)(text, **self._echo_keywords(piece))
            elif piece.kind == "text" or not (piece.kind or piece.rest):
                if (text := self._read_text(piece)) or piece.signature:
                    yield (parts.Thinking if piece.is_thought else parts.Text)(text, **self._echo_keywords(piece))
            elif piece.kind == "functionCall":
                yield self._read_call(piece, is_sealed)
            elif piece.kind in _MEDIA:
                source, echo = self._read_media(piece)
                yield _OUTPUTS.get(family(source.media_type), media_part)(source, **echo)
            else:
                yield from self._read_opaque(piece)
            if piece.envelope and not posted_ids:
                yield Sealed(piece.envelope)
        if posted_ids:
            yield from (Sealed(piece.envelope, by_order=not any(posted_ids)) for piece in pieces if piece.envelope)

    def _read_call(self, piece: PostedPart, is_sealed: bool) -> parts.ToolUse:
        """Return the ToolUse for a `functionCall` part. `is_sealed` says that its turn has an envelope."""
        get, call = self.reader.get, self._data_object(piece)
        id, name, input = get(call, "id", str, ""), get(call, "name", str), get(call, "args", dict, {})
        if is_sealed and piece.signature == PLACEHOLDER_SIGNATURE:
            piece.signature = ""
        own = {} if is_sealed else {"id": id, "unsigned": not (id or piece.signature)}  # or else the envelope says
        echo = self._echo_keywords(piece, without(call, "id", "name", "args"), **own)
        return parts.ToolUse(self.next_call_id(id), name, input, **echo)

    def next_call_id(self, posted: str) -> str:
        """Return the next call's id: the posted one, or one from its position, which is stable as the chat grows."""
        self._call_count += 1
        return posted or f"call_{self._call_count}"


def result_key(response: Object) -> str:
    """Return `output` or `error` if that is the response's only key, and otherwise `response`.

    Gemini reads `output` and `error` as its own keys, and any other object as the output.
    """
    return next(iter(response)) if list(response) in (["output"], ["error"]) else "response"


def _grouping_key(piece: PostedPart) -> object:
    """Return the `groupby` key that joins plain texts in a row, and plain thoughts. Any other part stays alone."""
    is_plain = piece.kind == "text" and not (piece.signature or piece.envelope or piece.rest)
    return piece.is_thought if is_plain else piece


def as_list(value: Any) -> Any:
    """Wrap a single object in a list, since Google takes one in place of a list."""
    return [value] if isinstance(value, dict) else value
