"""RichContentPart, from objectiveai-sdk 2.1. It is close to the content parts of OpenAI's chat requests."""

from typing import Literal

from msgspec import Struct

__all__ = [
    "AudioData",
    "File",
    "FileData",
    "ImageLocation",
    "ImageUrl",
    "InputAudio",
    "InputVideo",
    "RichContent",
    "RichContentPart",
    "Text",
    "VideoLocation",
    "VideoUrl",
]


class _OmitDefaults(Struct, frozen=True, omit_defaults=True):
    pass


class ImageLocation(_OmitDefaults, frozen=True):
    """An image's URL, which may be a `data:` URL."""

    url: str
    detail: Literal["auto", "low", "high"] | None = None


class AudioData(_OmitDefaults, frozen=True):
    """Base64 audio, and a format such as `wav` or a media type."""

    data: str
    format: str


class VideoLocation(_OmitDefaults, frozen=True):
    """A video's URL, which may be a `data:` URL."""

    url: str


class FileData(_OmitDefaults, frozen=True):
    """A file, by its data, its id or its URL."""

    file_data: str | None = None
    file_id: str | None = None
    filename: str | None = None
    file_url: str | None = None


class Text(_OmitDefaults, frozen=True, tag="text"):
    """Text."""

    text: str


class ImageUrl(_OmitDefaults, frozen=True, tag="image_url"):
    """An image."""

    image_url: ImageLocation


class InputAudio(_OmitDefaults, frozen=True, tag="input_audio"):
    """Audio."""

    input_audio: AudioData


class InputVideo(_OmitDefaults, frozen=True, tag="input_video"):
    """A video."""

    video_url: VideoLocation


class VideoUrl(_OmitDefaults, frozen=True, tag="video_url"):
    """A video, under its other name."""

    video_url: VideoLocation


class File(_OmitDefaults, frozen=True, tag="file"):
    """A file."""

    file: FileData


RichContentPart = Text | ImageUrl | InputAudio | InputVideo | VideoUrl | File
"""One part of rich content."""

RichContent = str | list[RichContentPart]
"""Plain text, or a list of parts."""
