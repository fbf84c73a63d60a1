"""Validates the arguments that many functions share. The checks cost little until one fails."""

from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any, get_args

from partwise.codecs.parts import ContentPart, Message

_PART_TYPES = frozenset(get_args(ContentPart))


def check_type(name: str, value: object, expected: Any, example: str) -> None:
    """Raise TypeError unless the argument has the expected type, or is falsy and so stands for the default."""
    if value and not isinstance(value, expected):
        from partwise.codecs._common.advice import wrong_type

        raise wrong_type(name, value, example)


def as_list(name: str, value: Any, example: str) -> list[Any]:
    """Return an iterable argument as a list. Raise TypeError for a single item, which is a common mistake."""
    if not isinstance(value, Iterable) or (value and isinstance(value, str | dict)):
        from partwise.codecs._common.advice import wrong_type

        raise wrong_type(name, value, example)
    return list(value)


def as_messages(value: Iterable[Message], check_parts: bool = True) -> list[Message]:
    """Return the history as a list. For anything but messages, raise a TypeError that says where and what to write."""
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        from partwise.codecs._arguments.advice import not_a_history_error

        raise not_a_history_error(value)
    messages = list(value)
    if {Message}.issuperset(map(type, messages)):  # the common case, which this checks without a loop of ours
        contents = [message.content for message in messages] if check_parts else []
        if {list}.issuperset(map(type, contents)) and _PART_TYPES.issuperset(map(type, chain.from_iterable(contents))):
            return messages
    for number, message in enumerate(messages):
        if not isinstance(message, Message):
            from partwise.codecs._arguments.advice import not_a_message_error

            raise not_a_message_error(number, message)
        content = message.content  # any other iterable could be read only once
        if check_parts and isinstance(content, list | tuple) and not _PART_TYPES.issuperset(map(type, content)):
            _check_parts(number, message)
    return messages


def _check_parts(number: int, message: Message) -> None:
    """Raise TypeError for the first item in the message's content that is not a ContentPart."""
    from partwise.codecs._common.advice import wrong_part

    for at, part in enumerate(message.content):
        if not isinstance(part, ContentPart):
            raise wrong_part(f"messages[{number}].content[{at}]", part, message.role)
