"""Normalizes the keys of a request, which Google takes in camelCase and in snake_case alike."""

from collections.abc import Iterable

from partwise.codecs._common._json import Object


def fold_key(key: str) -> str:
    """Return a key without underscores or case, so that all its spellings match. Some servers ignore case too."""
    return key.replace("_", "").casefold()


class KnownKeys:
    """The camelCase keys that are known in one kind of object, given as a space-separated string."""

    def __init__(self, names: str) -> None:
        self._names = frozenset(names.split())
        self._by_fold = {fold_key(name): name for name in self._names}

    def canonical_name(self, key: str) -> str:
        """Return the camelCase spelling of a known key. An unknown key is returned unchanged."""
        return key if key in self._names else self._by_fold.get(fold_key(key), key)

    def normalize(self, holder: Object, at: str) -> Object:
        """Return a copy with the known keys in camelCase and no nulls. Raise ValueError for a key in two spellings."""
        known: Object = {}
        for key, value in holder.items():
            if value is not None:
                if (name := self.canonical_name(key)) in known:
                    raise duplicate_key_error(f"{at}.{name}" if at else name)
                known[name] = value
        return known


def duplicate_key_error(path: str) -> ValueError:
    """Return the error for a key that was posted in two spellings."""
    return ValueError(f"{path} is given twice, in two spellings")


def spellings_of(name: str, keys: Iterable[str]) -> list[str]:
    """Return those of `keys` that are a spelling of `name`."""
    wanted = fold_key(name)
    return [key for key in keys if fold_key(key) == wanted]


def merge_spellings(settings: Object, depth: int = 3) -> Object:
    """Return the settings with each key in one spelling, also in nested `...Config` objects.

    The later spelling stays, and takes in what only the earlier one has.
    """
    keys: dict[str, str] = {}
    merged: Object = {}
    for key, value in settings.items():
        earlier = merged.pop(keys.get(fold := fold_key(key), key), None)
        keys[fold] = key
        merged[key] = earlier | value if isinstance(earlier, dict) and isinstance(value, dict) else value
    if depth > 1:
        merged |= {
            key: merge_spellings(merged[key], depth - 1) for fold, key in keys.items() if _is_config(fold, merged[key])
        }
    return merged


def _is_config(fold: str, value: object) -> bool:
    """Return whether a folded key and its value are a nested `...Config` object."""
    return fold.endswith("config") and isinstance(value, dict)
