"""Converts items between the vocabularies. Each item is converted on its own, so a list may mix vocabularies."""

from collections.abc import Callable, Iterable
from typing import Any, Generic, Literal, TypeVar, overload

from msgspec import Struct

from partwise.codecs import content, mcp, parts, rich
from partwise.codecs._common._json import Object
from partwise.codecs.convert import _ai_sdk
from partwise.codecs.convert._content import content_to_part, part_to_content
from partwise.codecs.convert._mcp import block_to_part, part_to_block
from partwise.codecs.convert._rich import part_to_rich, rich_to_part
from partwise.codecs.convert._rich_mcp import block_to_rich, rich_to_block
from partwise.codecs.loss import Losses, LossyEncode, LossyEncodeError

__all__ = [
    "Converted",
    "Item",
    "LossyEncode",
    "LossyEncodeError",
    "convert",
    "from_ai_sdk",
    "to_ai_sdk",
    "to_rich_content",
]

_T = TypeVar("_T")

Item = parts.ContentPart | content.Content | mcp.ContentBlock | rich.RichContentPart
"""A value of any vocabulary."""

UNIONS: dict[str, Any] = {
    "parts": parts.ContentPart,
    "content": content.Content,
    "mcp": mcp.ContentBlock,
    "rich": rich.RichContentPart,
}
_RULES: dict[tuple[str, str], Callable[[Any, Losses], Any]] = {
    ("content", "parts"): content_to_part,
    ("parts", "content"): part_to_content,
    ("mcp", "parts"): block_to_part,
    ("parts", "mcp"): part_to_block,
    ("rich", "parts"): rich_to_part,
    ("parts", "rich"): part_to_rich,
    ("rich", "mcp"): rich_to_block,
    ("mcp", "rich"): block_to_rich,
}


class Converted(Struct, Generic[_T], frozen=True):
    """The result of a conversion.

    Args:
        items: The converted items, in order.
        warnings: One for each thing that was left out or changed.
    """

    items: list[_T]
    warnings: list[LossyEncode]


@overload
def convert(
    items: Iterable[Item] | str, to: Literal["parts"], *, strict: bool = False
) -> Converted[parts.ContentPart]: ...
@overload
def convert(
    items: Iterable[Item] | str, to: Literal["content"], *, strict: bool = False
) -> Converted[content.Content]: ...
@overload
def convert(
    items: Iterable[Item] | str, to: Literal["mcp"], *, strict: bool = False
) -> Converted[mcp.ContentBlock]: ...
@overload
def convert(
    items: Iterable[Item] | str, to: Literal["rich"], *, strict: bool = False
) -> Converted[rich.RichContentPart]: ...
@overload
def convert(items: Iterable[Item] | str, to: str, *, strict: bool = False) -> Converted[Any]: ...
def convert(items: Iterable[Item] | str, to: str, *, strict: bool = False) -> Converted[Any]:
    """Convert items to another vocabulary, through `parts` where there is no direct rule.

    Args:
        items: Items of any vocabularies. A string is RichContent, and counts as one text.
        to: The target vocabulary: `parts`, `content`, `mcp` or `rich`.
        strict: Whether a loss raises. Otherwise each is a LossyEncode in the result's `warnings`, which names its
            field.

    Raises:
        LossyEncodeError: Something would be lost, and `strict` is set.
        TypeError: An item belongs to no vocabulary.
        ValueError: `to` is not the name of a vocabulary.
    """
    check_vocabulary(to)
    items = [rich.Text(items)] if isinstance(items, str) else items
    return _convert_each(items, lambda item, lose: convert_item(item, to, lose), strict)


def to_rich_content(parts: Iterable[rich.RichContentPart]) -> rich.RichContent:
    """Return the parts as one string, joined by blank lines, if all are text, or else as a list.

    Args:
        parts: Parts of the `rich` vocabulary.
    """
    parts = list(parts)
    texts = [part.text for part in parts if isinstance(part, rich.Text)]
    return "\n\n".join(texts) if len(texts) == len(parts) else parts


def to_ai_sdk(blocks: Iterable[content.Content], *, strict: bool = False) -> Converted[Object]:
    """Convert Content to the JSON of `LanguageModelV4Content` in Vercel's AI SDK.

    Echoes go in `providerMetadata.partwise.echoes`, beside our other additions.

    Args:
        blocks: The Content to convert.
        strict: Whether a loss raises LossyEncodeError instead of giving a warning.
    """
    return _convert_each(blocks, _ai_sdk.to_json, strict)


def from_ai_sdk(values: Iterable[Object], *, strict: bool = False) -> Converted[content.Content]:
    """Convert the JSON of `LanguageModelV4Content` in Vercel's AI SDK to Content.

    Args:
        values: The parsed JSON objects. One of a type that Content lacks is kept whole as a Custom, with a warning.
        strict: Whether a loss raises instead of giving a warning.

    Raises:
        ValueError: A value has the wrong shape.
        LossyEncodeError: Something would be lost, and `strict` is set.
    """
    return _convert_each(values, _ai_sdk.from_json, strict)


def check_vocabulary(name: str) -> None:
    """Raise ValueError unless `name` is the name of a vocabulary."""
    if not isinstance(name, str) or name not in UNIONS:
        from partwise.codecs._common.advice import unknown_name

        raise unknown_name("vocabulary", name, UNIONS)


def convert_item(item: Item, to: str, lose: Losses) -> Any:
    """Convert one item to `to`, through ContentPart if there is no direct rule. Return None if it is left out."""
    source = next((name for name, union in UNIONS.items() if isinstance(item, union)), None)
    if source is None:
        raise TypeError(f"{lose.at} is a {type(item).__name__}, which is in none of the vocabularies")
    if source == to:
        return item
    if rule := _RULES.get((source, to)):
        return rule(item, lose)
    return _RULES["parts", to](_RULES[source, "parts"](item, lose), lose)


def _convert_each(items: Iterable[Any], rule: Callable[[Any, Losses], _T | None], strict: bool) -> Converted[_T]:
    """Apply a conversion rule to each item, and collect the results and the warnings."""
    converted: Converted[_T] = Converted([], [])
    lose = Losses(strict, converted.warnings.append)
    for number, item in enumerate(items):
        lose.at = f"items[{number}]"
        if (result := rule(item, lose)) is not None:
            converted.items.append(result)
    return converted
