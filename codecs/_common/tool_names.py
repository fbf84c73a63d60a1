"""Encodes tool names that providers reject, such as MCP's `files.find`, as names that they accept, and back.

The wire name has `_` for each refused character. A suffix says what each `_` stands for and ends in a checksum, so
it depends on the name alone, is the same on every turn, and can be read back by a decoder that never saw the request.
A name too long for that is cut and hashed, and only the request's `tool_names` can give it back.
"""

import re
from collections.abc import Iterable
from hashlib import blake2b

LEGAL = re.compile(r"[\w-]{1,64}", re.ASCII)

_MAX_LENGTH = 64
_PLAIN = re.compile(r"[A-Za-z_]\w{0,63}", re.ASCII)  # never substituted
_REPLACED = re.compile(r"[^A-Za-z0-9-]")
_CODES = {"_": "u", ".": "o", "/": "s", ":": "k", " ": "w", "": "n"}  # none is a hex digit
_CHARACTERS = {code: character for character, code in _CODES.items()}
_CODE = re.compile(r"[uoskwn]|x[0-9a-f]{1,5}x")


def _digest(name: str, size: int) -> str:
    """Return a hash of the name, of `size` bytes, in hex."""
    return blake2b(name.encode(errors="surrogatepass"), digest_size=size).hexdigest()


def substitute(name: str) -> str:
    """Return the encoded wire name for `name`. It begins with a letter or `_`, as the strictest provider wants."""
    # The middle is cut anyway.
    ends = name if len(name) <= 2 * _MAX_LENGTH else name[:_MAX_LENGTH] + name[-_MAX_LENGTH:]
    stem, replaced = _REPLACED.sub("_", ends), _REPLACED.findall(ends)
    if not re.match(r"[A-Za-z_]", stem):
        stem, replaced = f"_{stem}", ["", *replaced]
    codes = "".join(_CODES.get(character) or f"x{ord(character):x}x" for character in replaced)
    reversible = f"{stem}-{codes}{_digest(name, 2)}"
    if len(reversible) <= _MAX_LENGTH:
        return reversible
    # Both ends are kept: a long name is mostly a server's prefix, and then the part that tells its tools apart.
    return f"{stem if len(stem) <= 50 else f'{stem[:20]}_{stem[-29:]}'}_{_digest(name, 6)}"


def restore(wire_name: str) -> str:
    """Decode a wire name to the tool's original name. Any other name stays as it is."""
    if "-" not in wire_name or len(wire_name) > _MAX_LENGTH:
        return wire_name
    stem, _, suffix = wire_name.rpartition("-")
    first, *pieces = stem.split("_")
    codes = _CODE.findall(suffix[:-4])
    if not codes or len(codes) != len(pieces):
        return wire_name
    characters = (_CHARACTERS[code] if code in _CHARACTERS else chr(int(code[1:-1], 16)) for code in codes)
    name = first + "".join(character + piece for character, piece in zip(characters, pieces, strict=True))
    return name if substitute(name) == wire_name else wire_name


def to_wire(name: str, legal: re.Pattern[str] = LEGAL) -> str:
    """Return the name to send to a provider: the name itself if it is legal, or else its substitute.

    A legal name that looks like a substitute gets one too, so that no two names ever share a wire name.
    """
    return name if legal.fullmatch(name) and restore(name) == name else substitute(name)


def truncated_names(names: Iterable[str]) -> dict[str, str]:
    """Map wire names to original names, for those of these names that are too long for `restore` to decode."""
    substitutes = {substitute(name): name for name in names if not _PLAIN.fullmatch(name)}
    return {wire_name: name for wire_name, name in substitutes.items() if restore(wire_name) != name}
