"""Inlines references and merges alternatives where a provider takes none, and repairs references that lead nowhere.

A path has many spellings, so a target is known by its identity.
"""

import re
from collections import Counter
from typing import Any

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, field_of, without
from partwise.codecs._common.json_schema import COMBINERS, RefResolver, required_names
from partwise.codecs._trust.allowance import ITEM, VALUE
from partwise.codecs.formats._write_request.schemas.spelling import add_required_keywords, implied_types
from partwise.codecs.formats._write_request.schemas.walk import (
    DEFINITIONS,
    RewriteBudget,
    map_subschemas,
    type_keyword,
    types_of,
)

_MAX_INLINED = 1000  # references that refer to each other twice over would otherwise double at each level
_NOT_PLAIN = frozenset(("$ref", "const", "properties", *DEFINITIONS, *COMBINERS))


def repair_references(schema: Object, original: Object, budget: RewriteBudget) -> Object:
    """Return `schema`, which was made from `original`, with no dangling reference.

    A target that moved joins `$defs`.
    """
    now, before = RefResolver(schema), RefResolver(original)
    definitions: Object = {}
    names: dict[int, str] = {}

    def relink(part: Object) -> Object:
        """Repair the references of one subschema, and of those inside it."""
        part = map_subschemas(part, relink)
        reference = part.get("$ref")
        if not isinstance(reference, str) or now.resolve(reference) is not None:
            return part
        if (target := before.resolve(reference)) is None:
            budget.lose(f"the $ref {reference!r:.80} is no path within the schema, so any value is allowed there")
            return without(part, "$ref")
        if id(target) not in names:
            budget.pay_for_copying(target)
            names[id(target)] = name = f"{'_'.join(re.findall('[A-Za-z0-9]+', reference[:200]))}-{len(names)}"
            definitions[name] = relink(add_required_keywords(target))
        return part | {"$ref": f"#/$defs/{names[id(target)]}"}

    return _json.merged(relink(schema), _json.present(**{"$defs": definitions or None}))


def as_one_object(schema: Object, budget: RewriteBudget) -> Object:
    """Return a schema whose top is a plain object: a reference there is followed, and alternatives are merged."""
    top = (
        schema
        if schema.keys().isdisjoint(("$ref", *COMBINERS))
        else _flatten(schema, RefResolver(schema), set(), budget)
    )
    if refused := [key for key in ("enum", "const", "not", "$ref") if key in top]:
        budget.lose(f"the provider takes no {refused[0]} at a schema's top, so it is left out")
    if "object" not in (types_of(top) or ["object"]):
        budget.lose("the provider takes only an object as a tool's input, so the schema is left out")
        return {"type": "object"}
    return {"type": "object"} | without(top, "type", *refused)


def _flatten(part: Object, targets: RefResolver, followed: set[int], budget: RewriteBudget) -> Object:
    """Return the subschema with its own reference followed and its own alternatives merged."""
    if (target := targets.resolve(part.get("$ref"))) is not None and id(target) not in followed:
        followed.add(id(target))
        budget.pay_for_copying(target)
        part = without(part, "$ref")
        target = _flatten(target, targets, followed, budget)
        _pay_for_merging([target], budget)
        part = _merge_objects(part, [target], True, budget) if "properties" in part else target | part
    for combiner in COMBINERS:
        if combiner in part and (branches := _branches_of(part, combiner)):
            branches = [_flatten(branch, targets, followed, budget) for branch in branches]
            if combiner != "allOf" and len(branches) > 1:
                budget.lose(f"the provider takes no {combiner} at a schema's top, so its alternatives are merged")
            _pay_for_merging(branches, budget)
            part = _merge_objects(part, branches, combiner == "allOf", budget)
    return without(part, *COMBINERS)


def inline_references(schema: Object, budget: RewriteBudget) -> Object:
    """Return the schema with every reference inlined and all alternatives merged."""
    targets, inlined = RefResolver(schema), 0
    within = {id(schema)}

    def inline(part: Object) -> Object:
        """Replace a subschema's reference with its target, unless it is recursive, missing or one too many."""
        nonlocal inlined
        target = targets.resolve(part["$ref"])
        part = without(part, "$ref")
        inlined += 1
        if target is None or id(target) in within or inlined > _MAX_INLINED:
            budget.lose("the provider takes no $ref, and this one cannot be written out, so any value is allowed there")
            budget.pay_for_copying(kind := _json.present(type=(target or {}).get("type")))
            return kind | plain(part)
        budget.pay_for_copying(target)
        _pay_for_merging([part], budget)
        within.add(id(target))
        whole = plain(target | part)
        within.remove(id(target))
        return whole

    def plain(part: Object) -> Object:
        """Remove the references, definitions, `const` and alternatives of a subschema and those inside it."""
        if _NOT_PLAIN.isdisjoint(part):
            return map_subschemas(part, plain)
        if "$ref" in part:
            return inline(part)
        part = without(part, *DEFINITIONS)
        if "const" in part:
            part = {"enum": [part["const"]]} | without(part, "const")
        if properties := field_of(part, "properties", dict):  # `true` and `false` are schemas too
            part["properties"] = {
                name: {} if item is True else item for name, item in properties.items() if item is not False
            }
        part = map_subschemas(part, plain)
        for combiner in COMBINERS:
            part = _merge_combiner(part, combiner, budget) if combiner in part else part
        return part

    return plain(schema)


def _branches_of(schema: Object, combiner: str) -> list[Object]:
    """Return the subschemas that are listed under a combiner, such as `anyOf`."""
    return [branch for branch in field_of(schema, combiner, list) if isinstance(branch, dict)]


def _pay_for_merging(branches: list[Object], budget: RewriteBudget) -> None:
    """Charge the budget for these branches. What is merged at one level is merged again at each above it."""
    for branch in branches:
        width = len(branch) + sum(len(value) for value in branch.values() if isinstance(value, list))
        budget.spend(ITEM + 2 * VALUE * width)


def _merge_objects(
    outer: Object, branches: list[Object], all_apply: bool, budget: RewriteBudget, plain: bool = False
) -> Object:
    """Merge the properties of object schemas into `outer`.

    `all_apply` means `allOf`. A property on which the branches differ gets their alternatives, which are merged too if
    it must be `plain`.
    """
    variants: dict[str, list[Any]] = {}
    for branch in branches:
        budget.spend(ITEM * len(field_of(branch, "properties", dict)))
        for name, inner in field_of(branch, "properties", dict).items():
            variants.setdefault(name, []).append(inner)
    joiner = "allOf" if all_apply else "anyOf"
    properties = {}
    for name, found in variants.items():
        if found.count(found[0]) == len(found):
            properties[name] = found[0]
        else:
            properties[name] = _merge_combiner({joiner: found}, joiner, budget) if plain else {joiner: found}
    needs = Counter(name for branch in branches for name in required_names(branch))
    needed = {name: None for name, times in needs.items() if all_apply or times == len(branches)}
    properties = _json.merged(properties, field_of(outer, "properties", dict))
    alone = branches[0] if len(branches) == 1 else {}
    return alone | outer | _json.present(properties=properties, required=list(required_names(outer) | needed) or None)


def _merge_combiner(schema: Object, combiner: str, budget: RewriteBudget) -> Object:
    """Return the schema with this combiner's branches merged into it. They have no combiners of their own."""
    if not (branches := _branches_of(schema, combiner)):
        return schema
    _pay_for_merging(branches, budget)
    real = [branch for branch in branches if branch.get("type") != "null"] or branches
    whole = real[0]
    if len(real) > 1:
        listed = [field_of(branch, "enum", list) for branch in real]
        whole = {key: value for branch in reversed(real) for key, value in branch.items() if key != "enum"}
        if all(listed):
            whole["enum"] = [value for values in listed for value in values]
        if objects := [branch for branch in real if "properties" in branch]:
            outer = without(whole, "properties", "required")
            whole = _merge_objects(outer, objects, combiner == "allOf", budget, plain=True)
        if combiner != "allOf" and not all(listed) and any(branch.keys() - {"type", "title"} for branch in real):
            budget.lose(f"the provider takes no {combiner}, so its alternatives are merged")
    types = [kind for branch in branches for kind in implied_types(branch)]
    return whole | ({"type": type_keyword(types)} if types else {}) | without(schema, combiner)
