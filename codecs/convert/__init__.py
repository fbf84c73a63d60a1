"""One vocabulary to another. Each item is converted on its own, so a list may mix vocabularies."""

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
    """The converted items, in order, and a warning for each thing that did not survive."""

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
    """Convert to the vocabulary `to`. A string is RichContent, and counts as one text.

    Raises LossyEncodeError at the first loss if `strict`, and TypeError for an item of no vocabulary.
    """
    check_vocabulary(to)
    items = [rich.Text(items)] if isinstance(items, str) else items
    return _convert_each(items, lambda item, lose: convert_item(item, to, lose), strict)


def to_rich_content(parts: Iterable[rich.RichContentPart]) -> rich.RichContent:
    """One string, joined by blank lines, if every part is text; otherwise the list."""
    parts = list(parts)
    texts = [part.text for part in parts if isinstance(part, rich.Text)]
    return "\n\n".join(texts) if len(texts) == len(parts) else parts


def to_ai_sdk(blocks: Iterable[content.Content], *, strict: bool = False) -> Converted[Object]:
    """Content as the JSON of `LanguageModelV4Content` in Vercel's AI SDK. Our additions go in its metadata."""
    return _convert_each(blocks, _ai_sdk.to_json, strict)


def from_ai_sdk(values: Iterable[Object], *, strict: bool = False) -> Converted[content.Content]:
    """Content from the JSON of `LanguageModelV4Content`. Raises ValueError for a value of the wrong shape."""
    return _convert_each(values, _ai_sdk.from_json, strict)


def check_vocabulary(name: str) -> None:
    if not isinstance(name, str) or name not in UNIONS:
        from partwise.codecs._common.advice import unknown_name

        raise unknown_name("vocabulary", name, UNIONS)


def convert_item(item: Item, to: str, lose: Losses) -> Any:
    """The item in the vocabulary `to`, through ContentPart if there is no direct rule. None if it is left out."""
    source = next((name for name, union in UNIONS.items() if isinstance(item, union)), None)
    if source is None:
        raise TypeError(f"{lose.at} is a {type(item).__name__}, which is in none of the vocabularies")
    if source == to:
        return item
    if rule := _RULES.get((source, to)):
        return rule(item, lose)
    return _RULES["parts", to](_RULES[source, "parts"](item, lose), lose)


def _convert_each(items: Iterable[Any], rule: Callable[[Any, Losses], _T | None], strict: bool) -> Converted[_T]:
    converted: Converted[_T] = Converted([], [])
    lose = Losses(strict, converted.warnings.append)
    for number, item in enumerate(items):
        lose.at = f"items[{number}]"
        if (result := rule(item, lose)) is not None:
            converted.items.append(result)
    return converted
