"""A history to Gemini's `systemInstruction`, `contents` and `tools`."""

from collections.abc import Iterator

from partwise.codecs import parts
from partwise.codecs._echo import own_payload
from partwise.codecs._json import Object, present
from partwise.codecs.convert._sources import Media, media_type_of
from partwise.codecs.formats._write_request.encoder import AlternatingEncoder, ToolDefinition, describe
from partwise.codecs.formats._write_request.turns import Turn

_STAND_IN_SIGNATURE = "skip_thought_signature_validator"
_FILES = "https://generativelanguage.googleapis.com/v1beta/"


class RequestEncoder(AlternatingEncoder):
    def encode(self, turns: list[Turn], tools: list[ToolDefinition]) -> Object:
        system, messages = self.alternate(turns)
        declarations = [describe(tool, "parametersJsonSchema") for tool in tools]
        return present(
            systemInstruction={"parts": system} if system else None,
            contents=[{"role": "user" if role == "user" else "model", "parts": blocks} for role, blocks in messages],
            tools=[{"functionDeclarations": declarations}] if tools else None,
        )

    def text_blocks(self, text: str) -> Iterator[Object]:
        yield {"text": text}

    def blocks(self, turn: Turn) -> Iterator[Object]:
        calls = [place.part for place in turn.parts if isinstance(place.part, parts.ToolUse)]
        # Of its own parallel calls, Gemini signs only the first.
        is_foreign = not any(own_payload(call, self.provider) for call in calls if not call.provider_executed)
        for part in self.walk(turn.parts):
            signature, thought = self.take("thought_signature"), self.take("thought", bool)
            if isinstance(part, parts.ToolUse) and not part.provider_executed and is_foreign:
                self.lose("the call has no signature of Gemini's, so the documented stand-in is sent")
                signature = _STAND_IN_SIGNATURE
            if isinstance(part, parts.Text) and not (part.text or signature):
                self.leave_out(part, "the provider refuses empty text")
            elif block := self._block(part, is_own=bool(signature or thought)):
                yield block | present(thought=thought or block.get("thought"), thoughtSignature=signature)
            else:
                self.leave_out(part)

    def _block(self, part: parts.ContentPart, is_own: bool) -> Object | None:
        match part:
            case parts.Text():
                return {"text": part.text}
            case parts.Thinking() if is_own:
                return {"text": part.text, "thought": True}
            case parts.RedactedThinking() if is_own:
                return {"text": "", "thought": True}
            case parts.ToolUse(provider_executed=False):
                self.take("unsigned", bool)
                return {"functionCall": present(id=self.take("id"), name=part.name, args=self.object_input(part))}
            case parts.ToolResult(provider_executed=False):
                return {"functionResponse": self._response(part)}
            case _ if isinstance(part, Media):
                return self._media(part)
        whole: Object | None = self.take("part", dict)
        return whole

    def _media(self, part: Media) -> Object:
        self.lose.fields(part, "Gemini", "name", "transcript")
        source = part.source
        if isinstance(source, parts.Base64Source):
            return {"inlineData": {"mimeType": source.media_type, "data": source.data}}
        uri = source.url if isinstance(source, parts.UrlSource) else source.id
        uri = _FILES + uri if uri.startswith("files/") else uri
        return {"fileData": present(fileUri=uri, mimeType=media_type_of(part))}

    def _response(self, result: parts.ToolResult) -> Object:
        value, media, texts = result.content, [], []
        for part in self.attachments(result):
            if isinstance(part, parts.Text):
                texts.append(part.text)
            elif isinstance(part, Media):
                media.append(self._media(part))
            else:
                self.leave_out(part)
        if texts:
            value = "\n\n".join(filter(None, [value, *texts])) if isinstance(value, str) else [value, *texts]
        # Gemini reads `output` and `error` as its own keys, and any other object as the output.
        if result.is_error or not isinstance(value, dict) or value.keys() & {"output", "error"}:
            value = {"error" if result.is_error else "output": value}
        # Only an id that Gemini gave goes back: Vertex AI refuses the field, and gives none.
        return present(id=self.call_echo.get("id"), name=result.name, response=value, parts=media or None)
