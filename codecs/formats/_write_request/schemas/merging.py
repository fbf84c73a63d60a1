"""Several schemas as one, for a provider that takes no alternatives."""

from collections import Counter
from typing import Any

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, field_of, without
from partwise.codecs._common.json_schema import required_in
from partwise.codecs._trust.allowance import ITEM, VALUE
from partwise.codecs.formats._write_request.schemas.spelling import implied_types
from partwise.codecs.formats._write_request.schemas.walk import Rewriting, one_or_all


def branches_of(schema: Object, combiner: str) -> list[Object]:
    return [branch for branch in field_of(schema, combiner, list) if isinstance(branch, dict)]


def pay_for_merging(branches: list[Object], job: Rewriting) -> None:
    """What is merged at one level of alternatives is merged again at each level above it."""
    for branch in branches:
        width = len(branch) + sum(len(value) for value in branch.values() if isinstance(value, list))
        job.spend(ITEM + 2 * VALUE * width)


def merge_objects(
    outer: Object, branches: list[Object], all_apply: bool, job: Rewriting, plain: bool = False
) -> Object:
    """A property on which the branches differ gets their alternatives, which are merged too if it must be `plain`."""
    variants: dict[str, list[Any]] = {}
    for branch in branches:
        job.spend(ITEM * len(field_of(branch, "properties", dict)))
        for name, inner in field_of(branch, "properties", dict).items():
            variants.setdefault(name, []).append(inner)
    joiner = "allOf" if all_apply else "anyOf"
    properties = {}
    for name, found in variants.items():
        if found.count(found[0]) == len(found):
            properties[name] = found[0]
        else:
            properties[name] = merge_any({joiner: found}, joiner, job) if plain else {joiner: found}
    needs = Counter(name for branch in branches for name in required_in(branch))
    needed = {name: None for name, times in needs.items() if all_apply or times == len(branches)}
    properties = _json.merged(properties, field_of(outer, "properties", dict))
    alone = branches[0] if len(branches) == 1 else {}
    return alone | outer | _json.present(properties=properties, required=list(required_in(outer) | needed) or None)


def merge_any(schema: Object, combiner: str, job: Rewriting) -> Object:
    """The schema without this combiner. Its branches have none of their own."""
    if not (branches := branches_of(schema, combiner)):
        return schema
    pay_for_merging(branches, job)
    real = [branch for branch in branches if branch.get("type") != "null"] or branches
    whole = real[0]
    if len(real) > 1:
        listed = [field_of(branch, "enum", list) for branch in real]
        whole = {key: value for branch in reversed(real) for key, value in branch.items() if key != "enum"}
        whole |= {"enum": [value for values in listed for value in values]} if all(listed) else {}
        if objects := [branch for branch in real if "properties" in branch]:
            outer = without(whole, "properties", "required")
            whole = merge_objects(outer, objects, combiner == "allOf", job, plain=True)
        if combiner != "allOf" and not all(listed) and any(branch.keys() - {"type", "title"} for branch in real):
            job.lose(f"the provider takes no {combiner}, so its alternatives are merged")
    types = [kind for branch in branches for kind in implied_types(branch)]
    return whole | ({"type": one_or_all(types)} if types else {}) | without(schema, combiner)
