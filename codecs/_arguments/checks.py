"""Checks of the arguments that many functions share. They cost little until one fails."""

from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any, get_args

from partwise.codecs.parts import ContentPart, Message

_PART_TYPES = frozenset(get_args(ContentPart))


def check_type(name: str, value: object, expected: Any, example: str) -> None:
    """None, and anything else that is false, stands for the default."""
    if value and not isinstance(value, expected):
        from partwise.codecs._common.advice import wrong_type

        raise wrong_type(name, value, example)


def listed(name: str, value: Any, example: str) -> list[Any]:
    """The items of an argument that is often given as one item."""
    if not isinstance(value, Iterable) or (value and isinstance(value, str | dict)):
        from partwise.codecs._common.advice import wrong_type

        raise wrong_type(name, value, example)
    return list(value)


def as_messages(value: Iterable[Message], check_parts: bool = True) -> list[Message]:
    """Raises TypeError, with the place and what to write, for anything but messages."""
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
    from partwise.codecs._common.advice import wrong_part

    for at, part in enumerate(message.content):
        if not isinstance(part, ContentPart):
            raise wrong_part(f"messages[{number}].content[{at}]", part, message.role)
