"""Converts between Content, the blocks of an answer, and ContentPart, the parts of a history."""

from hashlib import blake2b
from typing import Any

from partwise.codecs import content, parts
from partwise.codecs._common import _json
from partwise.codecs._common.echo import OURS, tag_of
from partwise.codecs._common.media_types import OCTET_STREAM, family
from partwise.codecs.convert._sources import Media, family_of, media_part, media_type_of, source_of, url_of
from partwise.codecs.loss import Losses, ignore_losses

_PARTS = "ContentPart"


def content_to_part(block: content.Content, lose: Losses | None = None) -> parts.ContentPart:
    """Convert a block of Content to the part that stands for it in a history. Without `lose`, losses are ignored."""
    lose = lose or ignore_losses()
    echoes: dict[str, Any] = {"provider_echoes": block.provider_echoes}
    if not isinstance(block, content.Source):
        lose.fields(block, _PARTS, "provider_metadata", "dynamic", "preliminary", "commentary")
    match block:
        case content.Text():
            return parts.Text(block.text, **echoes)
        case content.Reasoning(redacted=True, reasoning=""):
            return parts.RedactedThinking(**echoes)
        case content.Reasoning():
            lose.fields(block, "reasoning that has text", "redacted")
            return parts.Thinking(block.reasoning, **echoes)
        case content.File():
            source = source_of(block.url, block.media_type)
            if family(block.media_type) == "audio":
                return parts.AudioOutput(source, block.transcript, **echoes)
            lose.fields(block, "a file that is not audio", "transcript")
            is_image = family(block.media_type) == "image"
            return parts.ImageOutput(source, **echoes) if is_image else media_part(source, **echoes)
        case content.Source():
            return _source_to_citation(block, lose)
        case content.ToolCall():
            input, invalid = parse_input(block)
            return parts.ToolUse(block.tool_call_id, block.tool_name, input, block.provider_executed, invalid, **echoes)
        case content.ToolResult():
            value, is_error, attachments = output_to_result(block.output, lose)
            id, name = block.tool_call_id, block.tool_name
            return parts.ToolResult(id, name, value, is_error, block.provider_executed, attachments, **echoes)
        case content.Custom():
            return parts.Opaque(block.kind, **echoes)


def parse_input(call: content.ToolCall) -> tuple[Any, bool]:
    """Return a call's parsed input and False, or its raw text and True if the call is invalid or is not JSON."""
    try:
        return (call.input, True) if call.invalid else (_json.loads(call.input.strip() or "{}"), False)
    except ValueError:
        return call.input, True


def _source_to_citation(source: content.Source, lose: Losses) -> parts.Citation:
    """Convert a content.Source to a parts.Citation, and report the fields that are lost."""
    described = source.provider_metadata.values()
    snippet = next((found for metadata in described if isinstance(found := metadata.get("snippet"), str)), "")
    cited: parts.UrlCitation | parts.DocumentCitation
    if source.url is not None:
        cited = parts.UrlCitation(source.url, source.title)
        if source.document_index is not None:
            lose.fields(source, "a URL citation", "document_index")
    else:
        cited = parts.DocumentCitation(source.document_index or 0, source.title)
        if source.document_index is None:
            lose("a citation needs one, so 0 stands in", "document_index")
    if any(metadata.keys() - {"snippet"} for metadata in described):
        lose(f"{_PARTS} keeps only the snippet", "provider_metadata")
    if source.id != _source_id(snippet, cited):
        lose(f"{_PARTS} has no place for it", "id")
    return parts.Citation(snippet, cited, provider_echoes=source.provider_echoes)


def _source_id(snippet: str, cited: object) -> str:
    """Return a stable id for a Source, hashed from the citation, which has no id of its own."""
    return f"source-{blake2b(_json.encode([snippet, cited]), digest_size=6).hexdigest()}"


def output_to_result(output: content.ToolOutput, lose: Losses) -> tuple[Any, bool, list[parts.Attachment]]:
    """Convert a tool's output to the `content`, `is_error` and `attachments` of a parts.ToolResult."""
    items = output.value if isinstance(output, content.ContentOutput) else []
    if output.provider_metadata or any(item.provider_metadata for item in items):
        lose(f"{_PARTS} has no place for it", "output.provider_metadata")
    if isinstance(output, content.ExecutionDenied):
        lose("a denial becomes an error result", "output")
        return output.reason or "The call was denied.", True, []
    if isinstance(output, content.ContentOutput):
        first, attachments = split_leading_text([_item_to_attachment(item) for item in items])
        return first, False, attachments
    return output.value, isinstance(output, content.ErrorTextOutput | content.ErrorJsonOutput), []


def split_leading_text(items: list[parts.Attachment]) -> tuple[str, list[parts.Attachment]]:
    """Split a leading text off the attachments, as the result's `content`, which every reader understands."""
    if items and isinstance(items[0], parts.Text) and items[0].text:
        return items[0].text, items[1:]
    return "", items


def _item_to_attachment(item: content.OutputItem) -> parts.Attachment:
    """Convert an item of a tool's ContentOutput to an attachment of a parts.ToolResult."""
    match item:
        case content.TextItem():
            return parts.Text(item.text)
        case content.ImageUrlItem():
            return parts.Image(source_of(item.url))
        case content.FileUrlItem():
            return media_part(source_of(item.url))
        case content.ImageDataItem():
            return parts.Image.from_data(item.data, item.media_type)
        case content.FileDataItem():
            source = parts.Base64Source(item.media_type, item.data)
            return parts.Document(source, item.filename) if item.filename else media_part(source)


def part_to_content(part: parts.ContentPart, lose: Losses) -> content.Content | None:
    """Convert a part of a history to a block of Content, or return None if it is left out."""
    lose.fields(part, "Content", "cache_control")
    echoes: dict[str, Any] = {"provider_echoes": part.provider_echoes}
    match part:
        case parts.Text():
            return content.Text(part.text, **echoes)
        case parts.Thinking():
            return content.Reasoning(part.text, **echoes)
        case parts.RedactedThinking():
            return content.Reasoning("", redacted=True, **echoes)
        case parts.Citation(source=cited):
            id = _source_id(part.snippet, cited)
            echoes["provider_metadata"] = {OURS: {"snippet": part.snippet}} if part.snippet else {}
            if isinstance(cited, parts.UrlCitation):
                return content.Source("url", id, cited.url, cited.title, **echoes)
            return content.Source("document", id, None, cited.title, cited.document_index, **echoes)
        case parts.ToolUse():
            input = _json.as_text(part.input) if part.invalid else _json.dumps(part.input)
            return content.ToolCall(part.id, part.name, input, part.provider_executed, invalid=part.invalid, **echoes)
        case parts.ToolResult():
            output = result_to_output(part, lose)
            return content.ToolResult(part.tool_use_id, part.name, output, False, part.provider_executed, **echoes)
        case parts.Opaque():
            return content.Custom(part.kind, **echoes)
        case _:
            return _media_to_file(part, lose)


def _media_to_file(part: Media, lose: Losses) -> content.File | None:
    """Convert a media part to a content.File, or return None for an uploaded file, which has no URL."""
    if (url := url_of(part.source)) is None:
        lose("Content cannot refer to an uploaded file, so the part is left out", "source")
        return None
    lose.fields(part, "Content", "name")
    kind = family_of(part)
    media_type = media_type_of(part) or (OCTET_STREAM if kind == "document" else f"{kind}/*")
    transcript = part.transcript if isinstance(part, parts.AudioOutput) else None
    return content.File(url, media_type, transcript, provider_echoes=part.provider_echoes)


def result_to_output(result: parts.ToolResult, lose: Losses) -> content.ToolOutput:
    """Convert the content and attachments of a parts.ToolResult to a ToolOutput."""
    value = result.content
    if result.attachments and not result.is_error:
        if not isinstance(value, str):
            lose("JSON beside attachments becomes text", "content")
        first = [] if value == "" else [content.TextItem(_json.as_text(value))]
        items = (
            _attachment_to_item(part, lose, f"attachments[{number}]") for number, part in enumerate(result.attachments)
        )
        return content.ContentOutput([*first, *filter(None, items)])
    lose.fields(result, "an error output", "attachments")
    if isinstance(value, str):
        return content.ErrorTextOutput(value) if result.is_error else content.TextOutput(value)
    return content.ErrorJsonOutput(value) if result.is_error else content.JsonOutput(value)


def _attachment_to_item(part: parts.Attachment, lose: Losses, field: str) -> content.OutputItem | None:
    """Convert a result's attachment to an item of a ContentOutput, or return None if it is left out."""
    if isinstance(part, parts.Opaque):
        lose("an output item cannot be opaque, so it is left out", field)
        return None
    if part.provider_echoes or part.cache_control:
        lose("an output item has no place for echoes or cache control", field)
    if isinstance(part, parts.Text):
        return content.TextItem(part.text)
    source, is_image, name = part.source, isinstance(part, parts.Image), getattr(part, "name", None)
    if isinstance(source, parts.FileIdSource):
        lose(f"an output item cannot refer to an uploaded file, so the {tag_of(part)} is left out", field)
        return None
    if isinstance(source, parts.UrlSource):
        if name or source.media_type:
            lose("a link keeps neither name nor media type", field)
        return content.ImageUrlItem(source.url) if is_image else content.FileUrlItem(source.url)
    if is_image:
        return content.ImageDataItem(source.data, source.media_type)
    return content.FileDataItem(source.data, source.media_type, name)
