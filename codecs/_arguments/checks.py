"""Checks of the arguments that many functions share. They cost little until one fails."""

from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any, get_args

from partwise.codecs.parts import ContentPart, Message

_PARTS = frozenset(get_args(ContentPart))


def check_type(name: str, given: object, expected: Any, example: str) -> None:
    """None, and anything else that is false, stands for the default."""
    if given and not isinstance(given, expected):
        from partwise.codecs._common.advice import wrong_type

        raise wrong_type(name, given, example)


def listed(name: str, given: Any, example: str) -> list[Any]:
    """The items of an argument that is often given as one item."""
    if not isinstance(given, Iterable) or (given and isinstance(given, str | dict)):
        from partwise.codecs._common.advice import wrong_type

        raise wrong_type(name, given, example)
    return list(given)


def as_messages(given: Iterable[Message], check_parts: bool = True) -> list[Message]:
    """Raises TypeError, with the place and what to write, for anything but messages."""
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        from partwise.codecs._arguments.advice import not_a_history

        raise not_a_history(given)
    messages = list(given)
    if {Message}.issuperset(map(type, messages)):  # the common case, which this checks without a loop of ours
        contents = [message.content for message in messages] if check_parts else []
        if {list}.issuperset(map(type, contents)) and _PARTS.issuperset(map(type, chain.from_iterable(contents))):
            return messages
    for number, message in enumerate(messages):
        if not isinstance(message, Message):
            from partwise.codecs._arguments.advice import not_a_message

            raise not_a_message(number, message)
        content = message.content  # any other iterable could be read only once
        if check_parts and isinstance(content, list | tuple) and not _PARTS.issuperset(map(type, content)):
            _check_parts(number, message)
    return messages


def _check_parts(number: int, message: Message) -> None:
    from partwise.codecs._common.advice import wrong_part

    for at, part in enumerate(message.content):
        if not isinstance(part, ContentPart):
            raise wrong_part(f"messages[{number}].content[{at}]", part, message.role)
