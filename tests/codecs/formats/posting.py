"""What the tests of each format's request reader share."""

import copy
import json
import re

from partwise.codecs import request
from tests.synthetic import FORMATS

_WRONG = (None, 7, "x", "", True, [], [7], [{}], {}, {"type": []})


def again(body, format, **keywords):
    """The body as its own format writes it, with no warning."""
    asked = request.decode(body, format, strict=True, **keywords)
    encoded = request.encode(
        asked.messages, format, tools=asked.tools, options=asked.options, model=asked.model, strict=True, **keywords
    )
    return encoded.body


def _paths(value, path=()):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield (*path, key)
        yield from _paths(value[key], (*path, key))


def mutations(body):
    """The body with each of its values in turn missing, null, or of another type, and that value's path."""
    text = json.dumps(body)
    for *parents, key in _paths(body):
        for wrong in (*_WRONG, ...):
            holder = changed = json.loads(text)
            for parent in parents:
                holder = holder[parent]
            if wrong is ...:
                del holder[key]
            else:
                holder[key] = copy.deepcopy(wrong)
            yield changed, (*parents, key)


def check_mutations(body, format):
    """Each is refused with its path, or else can be written in its own format and in another."""
    refused = 0
    for number, (changed, path) in enumerate(mutations(body)):
        try:
            asked = request.decode(changed, format)
        except ValueError as error:
            named = tuple(int(step) if step.isdigit() else step for step in re.findall(r"\w+", str(error).split()[0]))
            # Another `type` or `role` may make a sibling wrong instead.
            place = path[:-1] if path[-1] in ("type", "role") else path
            assert named[: len(place)] == place or named == path[:-1], (path, error)
            refused += 1
            continue
        for target in {format, FORMATS[number % len(FORMATS)]}:
            request.encode(asked.messages, target, tools=asked.tools, options=asked.options, model=asked.model)
    assert refused
