"""Finds the files in a history, and leaves out those that a provider has refused."""

import zlib
from collections.abc import Container, Iterator, Sequence

from msgspec.structs import replace

from partwise.codecs import parts
from partwise.codecs._shortening.record import is_turn
from partwise.codecs.parts import Message

File = parts.Image | parts.Audio | parts.Video | parts.Document | parts.ImageOutput | parts.AudioOutput

# It is sent again on every turn, so a change of its words spoils the caches and signatures of saved histories.
_LEFT_OUT = parts.Text("[A file was left out here, because the provider refused it.]")
_SAMPLED_CHARACTERS = 4096
_MAX_SINGLE_GUESSES = 8


def files_in(messages: Sequence[Message]) -> Iterator[File]:
    """Yield the files of these messages in order, those in tools' results included."""
    for message in messages:
        for part in message.content:
            held = part.attachments if type(part) is parts.ToolResult else [part]
            yield from (one for one in held if isinstance(one, File))


def fingerprint(file: File) -> str:
    """Return what a record knows a file by. This is a stored format.

    A large file is only sampled, since this is worked out for each request.
    """
    text = _location_or_data(file)
    sample = text[:: len(text) // _SAMPLED_CHARACTERS + 1] + text[-_SAMPLED_CHARACTERS:]
    return f"{len(text)}-{zlib.crc32(sample.encode(errors='replace')):08x}"


def size_of(file: File) -> int:
    """Return about how many bytes the file adds to a request."""
    return len(_location_or_data(file))


def without_files(message: Message, fingerprints: Container[str]) -> Message:
    """Return the message with a note in place of each of these files."""

    def sent(part: parts.ContentPart) -> parts.ContentPart:
        """Return the part as it is sent."""
        if type(part) is parts.ToolResult and part.attachments:
            return replace(part, attachments=list(map(sent, part.attachments)))
        return _LEFT_OUT if isinstance(part, File) and fingerprint(part) in fingerprints else part

    return replace(message, content=list(map(sent, message.content))) if any(files_in([message])) else message


def split_files(sent: Sequence[Message]) -> tuple[list[File], list[File]]:
    """Return the files that may be left out: those that a model has answered after, and those that have come since.

    The files of a user's message that ends the request are in neither, since that is what the user asks about.
    """
    messages = [message for message in sent if message.role != "assistant" or is_turn(message)]
    new_from = max((at + 1 for at, message in enumerate(messages) if is_turn(message)), default=0)
    if messages and messages[-1].role == "user":
        messages[-1] = Message("tool", [part for part in messages[-1].content if type(part) is parts.ToolResult])
    return list(files_in(messages[:new_from])), list(files_in(messages[new_from:]))


def linked(files: list[File], complaint: str) -> list[File]:
    """Return the files whose URLs a provider's complaint names, or if it names none, all that have a URL."""
    remote = [file for file in files if isinstance(file.source, parts.UrlSource)]
    return [file for file in remote if _location_or_data(file) in complaint] or remote


def guesses(old: list[File], new: list[File], blames_all: bool) -> Iterator[list[File]]:
    """Yield sets of files to leave out, one for each try, the least harmful first.

    A refusal seldom says which file it means in terms that can be followed. The likeliest is a new and large one,
    unless it `blames_all` for their number or size, and then the oldest matter least.
    """
    everything = old + new
    if blames_all:
        total = sum(map(size_of, everything))
        yield from ([file] for file in everything if 2 * size_of(file) > total)
        ranked, counts = everything, {len(old) // 2, len(old)}
    else:
        ranked = [*sorted(new, key=size_of, reverse=True), *sorted(old, key=size_of, reverse=True)]
        yield from ([file] for file in ranked[:_MAX_SINGLE_GUESSES])
        counts = {2, len(new), len(ranked) // 2}
    yield from (ranked[:count] for count in sorted({*counts, len(ranked)}) if 0 < count <= len(ranked))


def _location_or_data(file: File) -> str:
    source = file.source
    if isinstance(source, parts.Base64Source):
        return source.data
    return source.url if isinstance(source, parts.UrlSource) else source.id
