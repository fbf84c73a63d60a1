"""Encodes a history as Gemini's `systemInstruction`, `contents` and `tools`."""

from collections.abc import Iterator

from partwise.codecs import parts
from partwise.codecs._common._json import Object, present
from partwise.codecs._common.echo import own_payload
from partwise.codecs._common.media_types import essence, family
from partwise.codecs.convert._sources import Media, family_of
from partwise.codecs.formats._write_request import media
from partwise.codecs.formats._write_request.alternating import AlternatingEncoder
from partwise.codecs.formats._write_request.tools import ToolDefinition, describe
from partwise.codecs.formats._write_request.turns import Turn
from partwise.codecs.formats.gemini import google
from partwise.codecs.formats.gemini.write_options import Writer

_IMAGES = ("image/png", "image/jpeg", "image/webp", "image/heic", "image/heif")
_RESULT_MEDIA_TYPES = ("image/png", "image/jpeg", "image/webp", media.PDF, "text/plain")
_OWN_KEYS = {"output", "error"}
_BLANK = {"text": ""}
_DEFAULT_MEDIA_TYPES = {"image": "image/jpeg", "audio": "audio/mpeg", "video": "video/mp4", "document": media.PDF}


def takes(part: Media) -> bool:
    """Return whether Gemini accepts this media, by its type and its kind of source."""
    source, media_type = part.source, essence(part.source.media_type)
    is_url = isinstance(source, parts.UrlSource)
    is_google_file = google.is_google_file(source)
    if isinstance(source, parts.FileIdSource) or (is_google_file and not media_type):
        return True
    if is_url and not (is_google_file or media.is_on_the_web(source)):
        return False
    if not media_type:
        return is_url and (not isinstance(part, parts.Document) or media.is_pdf(source))
    return media_type in (*_IMAGES, media.PDF) or family(media_type) in ("audio", "video", "text")


class RequestEncoder(AlternatingEncoder):
    """Encodes a history and its tools as the body of a generateContent request."""

    options_writer = Writer
    messages_key = "contents"

    def accepts_media(self, part: Media) -> bool:
        """Return whether the provider takes this file from a user or a tool."""
        return "posted" in self.echo or takes(part)

    def declare_tools(self, tools: Iterator[ToolDefinition]) -> Object:
        """Return the keys of the request that hold the tools."""
        entries: list[Object] = []
        for tool in tools:
            if (key := self.take("entry")) or not entries:  # a client's are grouped and spelled as it posted them
                declared: list[Object] = []
                entries.append({key or "functionDeclarations": declared})
            declared.append(self.with_fields(describe(tool, "parametersJsonSchema")))
        return {"tools": entries}

    def finalize_body(self, body: Object) -> Object:
        """Return the body with tool entries rejoined that were posted as one, with built-in tools and functions."""
        entries: list[Object] = []
        for entry in body.get("tools", ()) if self.is_posted else ():
            if entries and len(entries[-1]) > 1 and [entries[-1].get(key) for key in entry] == [[]]:
                entry = entries.pop() | entry
            entries.append(entry)
        return body | {"tools": entries} if entries else body

    def write_conversation(self, turns: list[Turn]) -> Object:
        """Return the keys of the request that hold the history."""
        token = self._continuation_token(turns[-1]) if turns else None
        # The token stands for the paused answer, as in Google's client.
        while turns and self._continuation_token(turns[-1]):
            turns.pop()
        system, grouped = self.alternate(turns)
        ends_in_model_text = (
            grouped and grouped[-1].role == "assistant" and not any("functionCall" in b for b in grouped[-1].blocks)
        )
        if ends_in_model_text and not (self.profile.prefill or token):
            self.ensure_user_turn(grouped, [], grouped[-1].turn)
        contents = []
        for group in grouped:
            # Results share a content with nothing else: merged, they give a 400 or an empty answer.
            results = [block for block in group.blocks if "functionResponse" in block] if group.role == "user" else []
            rest = [block for block in group.blocks if "functionResponse" not in block] if results else group.blocks
            rest = [block for block in rest if block != _BLANK] or rest[:1]
            role = "user" if group.role == "user" else "model"
            contents += [{"role": role, "parts": blocks} for blocks in (results, rest) if blocks]
        return present(
            systemInstruction={"parts": system} if system else None,
            contents=contents,
            continuationToken=token,
        )

    def _continuation_token(self, turn: Turn) -> object:
        """Return the token that resumes a paused assistant turn, or None."""
        return self.message_echo(turn).get("continuation_token") if turn.role == "assistant" else None

    def text_blocks(self, text: str) -> Iterator[Object]:
        """Give the wire blocks for a plain text."""
        yield {"text": text}

    def blocks(self, turn: Turn) -> list[Object]:
        """Return the wire blocks of one turn."""
        blocks: list[Object] = []
        self._after_results: list[Object] = []
        calls = [place.part for place in turn.parts if isinstance(place.part, parts.ToolUse)]
        # Of its own parallel calls, Gemini signs only the first.
        echoes = [own_payload(call, self.provider) or {} for call in calls if not call.provider_executed]
        is_foreign = not any(echo.get("thought_signature") if self.profile.signs_own_calls else echo for echo in echoes)
        for part in self.walk(turn.parts, turn.role):
            signature, thought = (
                (self.take("thought_signature"), self.take("thought", bool)) if self.echo else (None, None)
            )
            is_call = isinstance(part, parts.ToolUse) and not part.provider_executed
            if is_call and is_foreign and self.profile.calls_need_signature:
                self.lose("the call has no signature of Gemini's, so the documented stand-in is sent")
                signature = google.PLACEHOLDER_SIGNATURE
            if isinstance(part, parts.Text) and not (part.text or signature or self._is_posted_blank(turn)):
                self.leave_out(part, "the provider refuses empty text")
            elif block := self._encode_part(part, is_own=bool(signature or thought)):
                if thought or signature:
                    block = block | present(thought=thought or None, thoughtSignature=signature)
                blocks.append(self.with_fields(block))
            else:
                self.leave_out(part)
        return blocks + self._after_results

    def _is_posted_blank(self, turn: Turn) -> bool:
        """Return whether the turn is a posted user turn of one part, whose text is sent even if it is empty.

        Clients send an empty text where the user must speak and has nothing to say.
        """
        return self.is_posted and turn.role == "user" and len(turn.parts) == 1

    def _encode_part(self, part: parts.ContentPart, is_own: bool) -> Object | None:
        """Return Gemini's part for a part, or None if it cannot be sent. `is_own` says that Gemini wrote it."""
        if type(part) is parts.Text:
            return {"text": part.text}
        if type(part) is parts.ToolResult and not part.provider_executed:
            return {"functionResponse": self._encode_result(part)}
        if type(part) is parts.ToolUse and not part.provider_executed:
            self.take("unsigned", bool)
            return {"functionCall": present(id=self.take("id"), name=part.name, args=self.object_input(part))}
        if is_own and isinstance(part, (parts.Thinking, parts.RedactedThinking)):
            return {"text": getattr(part, "text", ""), "thought": True}
        if isinstance(part, Media):
            return self._encode_media(part) if is_own or self.accepts_media(part) else None
        echoed: Object | None = self.take("part", dict)
        return echoed

    def _encode_media(self, part: Media) -> Object:
        """Return the `inlineData` or `fileData` part for media."""
        self.lose.fields(part, "Gemini", "name", "transcript")
        source, is_posted = part.source, self.take("posted", bool)
        if isinstance(source, parts.Base64Source):
            media_type = essence(source.media_type) if media.is_text(source.media_type) else source.media_type
            return {"inlineData": {"mimeType": media_type, "data": source.data}}
        known_type = source.media_type or (None if is_posted else _DEFAULT_MEDIA_TYPES[family_of(part)])
        return {"fileData": present(fileUri=google.file_uri(source), mimeType=known_type)}

    def _encode_result(self, result: parts.ToolResult) -> Object:
        """Return the `functionResponse` for a result. Media that it cannot hold is queued to follow the results."""
        value, texts = result.content, []
        result_parts: list[Object] = []
        for part in self.attachments(result):
            if isinstance(part, parts.Text):
                texts.append(part.text)
            elif isinstance(part, Media):
                fits = (
                    isinstance(part.source, parts.Base64Source)
                    and essence(part.source.media_type) in _RESULT_MEDIA_TYPES
                )
                stays = (fits or "posted" in self.echo) and self.profile.in_results
                (result_parts if stays else self._after_results).append(self.with_fields(self._encode_media(part)))
            else:
                self.leave_out(part)
        posted_as = self.take("posted_as")
        if not posted_as:
            value = google.stringify_if_has_ref(value) or value
        if texts:
            value = "\n\n".join(filter(None, [value, *texts])) if isinstance(value, str) else [value, *texts]
        # Gemini reads `output` and `error` as its own keys, and any other object as the output.
        is_bare = isinstance(value, dict) and (posted_as == "response" if posted_as else not value.keys() & _OWN_KEYS)
        if result.is_error or not is_bare:
            value = {"error" if result.is_error else "output": value}
        # Only an id that Gemini gave goes back: Vertex AI refuses the field, and gives none.
        return present(id=self.call_echo.get("id"), name=result.name, response=value, parts=result_parts or None)
