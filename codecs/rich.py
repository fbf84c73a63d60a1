"""Defines RichContentPart, from objectiveai-sdk 2.1. It is close to the content parts of OpenAI's chat requests."""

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
    """The base class of the structs here, whose JSON omits the fields that have their defaults."""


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
    """A part that holds text."""

    text: str


class ImageUrl(_OmitDefaults, frozen=True, tag="image_url"):
    """A part that holds an image's URL."""

    image_url: ImageLocation


class InputAudio(_OmitDefaults, frozen=True, tag="input_audio"):
    """A part that holds inline audio."""

    input_audio: AudioData


class InputVideo(_OmitDefaults, frozen=True, tag="input_video"):
    """A part that holds a video's URL."""

    video_url: VideoLocation


class VideoUrl(_OmitDefaults, frozen=True, tag="video_url"):
    """A part that holds a video's URL, like InputVideo but with the type `video_url`."""

    video_url: VideoLocation


class File(_OmitDefaults, frozen=True, tag="file"):
    """A part that holds a file or refers to one."""

    file: FileData


RichContentPart = Text | ImageUrl | InputAudio | InputVideo | VideoUrl | File
"""One part of rich content."""

RichContent = str | list[RichContentPart]
"""Plain text, or a list of parts."""
