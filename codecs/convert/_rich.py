"""Converts between RichContentPart and ContentPart."""

from partwise.codecs import parts, rich
from partwise.codecs._common import _json
from partwise.codecs._common.echo import tag_of
from partwise.codecs._common.media_types import OCTET_STREAM, audio_format, audio_type, guess_type, split_data_url
from partwise.codecs.convert._sources import Media, family_of, source_of, url_of
from partwise.codecs.loss import Losses

_RICH = "RichContentPart"


def rich_to_part(part: rich.RichContentPart, lose: Losses) -> parts.ContentPart:
    """Convert a part of the `rich` vocabulary to a ContentPart."""
    match part:
        case rich.Text():
            return parts.Text(part.text)
        case rich.ImageUrl(image_url=image):
            if image.detail:
                lose("ContentPart has no place for it", "image_url.detail")
            return parts.Image(source_of(image.url))
        case rich.InputAudio(input_audio=audio):
            return parts.Audio.from_data(audio.data, audio_type(audio.format))
        case rich.InputVideo(video_url=video) | rich.VideoUrl(video_url=video):
            return parts.Video(source_of(video.url))
        case rich.File():
            return _file_to_document(part.file, lose)


def _file_to_document(file: rich.FileData, lose: Losses) -> parts.Document | parts.Text:
    """Convert a rich file to a Document from its first source, or to empty text if it has none."""
    sources = _json.present(file_data=file.file_data, file_url=file.file_url, file_id=file.file_id)
    for other in list(sources)[1:]:
        lose("a document keeps only its first source", f"file.{other}")
    if file.file_data is not None:
        inline = split_data_url(file.file_data) or (guess_type(file.filename or "") or OCTET_STREAM, file.file_data)
        return parts.Document(parts.Base64Source(*inline), file.filename)
    if file.file_url is not None:
        return parts.Document(source_of(file.file_url), file.filename)
    if file.file_id is not None:
        return parts.Document(parts.FileIdSource(file.file_id), file.filename)
    lose("a file with no source becomes empty text", "file")
    return parts.Text("")


def part_to_rich(part: parts.ContentPart, lose: Losses) -> rich.RichContentPart | None:
    """Convert a text or media part to the `rich` vocabulary. Any other part is left out, and gives None."""
    if not isinstance(part, parts.Text | Media):
        lose(f"{_RICH} has no {tag_of(part)}, so the part is left out")
        return None
    lose.fields(part, _RICH, "provider_echoes", "cache_control", "transcript")
    if isinstance(part, parts.Text):
        return rich.Text(part.text)
    source, kind, url = part.source, family_of(part), url_of(part.source)
    if isinstance(source, parts.Base64Source) and kind == "audio":
        return rich.InputAudio(rich.AudioData(source.data, audio_format(source.media_type)))
    if source.media_type and not isinstance(source, parts.Base64Source):
        lose(f"{_RICH} has no place for it", "source.media_type")
    if url is not None and kind == "image":
        return rich.ImageUrl(rich.ImageLocation(url))
    if url is not None and kind == "video":
        return rich.InputVideo(rich.VideoLocation(url))
    if kind != "document":
        lose(f"{_RICH} has no {kind} from this source, so it becomes a file", "source")
    name = part.name if isinstance(part, parts.Document) else None
    if isinstance(source, parts.FileIdSource):
        return rich.File(rich.FileData(file_id=source.id, filename=name))
    if isinstance(source, parts.UrlSource):
        return rich.File(rich.FileData(file_url=url, filename=name))
    return rich.File(rich.FileData(source.data if source.media_type == OCTET_STREAM else url, filename=name))
