"""The keys of a request, which Google takes in camelCase and in snake_case alike."""

from collections.abc import Iterable

from partwise.codecs._common._json import Object


def folded(key: str) -> str:
    """What all spellings of a key have in common. Case is ignored too, as some compatible servers ignore it."""
    return key.replace("_", "").casefold()


class Keys:
    """The keys that are known in one kind of object."""

    def __init__(self, names: str) -> None:
        self._names = frozenset(names.split())
        self._by_fold = {folded(name): name for name in self._names}

    def name_of(self, key: str) -> str:
        return key if key in self._names else self._by_fold.get(folded(key), key)

    def respelled(self, holder: Object, at: str) -> Object:
        """A copy with these keys in camelCase, and without nulls. Raises ValueError for a key in two spellings."""
        known: Object = {}
        for key, value in holder.items():
            if value is not None:
                if (name := self.name_of(key)) in known:
                    raise twice(f"{at}.{name}" if at else name)
                known[name] = value
        return known


def twice(path: str) -> ValueError:
    return ValueError(f"{path} is given twice, in two spellings")


def spellings_of(name: str, keys: Iterable[str]) -> list[str]:
    wanted = folded(name)
    return [key for key in keys if folded(key) == wanted]


def united(settings: Object, depth: int = 3) -> Object:
    """Where a key stands in two spellings, the later one stays, and takes in what only the earlier one has."""
    keys: dict[str, str] = {}
    whole: Object = {}
    for key, value in settings.items():
        earlier = whole.pop(keys.get(fold := folded(key), key), None)
        keys[fold] = key
        whole[key] = earlier | value if isinstance(earlier, dict) and isinstance(value, dict) else value
    if depth > 1:
        whole |= {key: united(whole[key], depth - 1) for fold, key in keys.items() if _is_config(fold, whole[key])}
    return whole


def _is_config(fold: str, value: object) -> bool:
    return fold.endswith("config") and isinstance(value, dict)
