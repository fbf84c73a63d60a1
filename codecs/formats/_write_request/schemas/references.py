"""A schema's references, followed where a provider takes none and mended where they would lead nowhere.

A path has many spellings, so a target is known by its identity.
"""

import re

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object, field_of, without
from partwise.codecs._common.json_schema import COMBINERS, Targets
from partwise.codecs.formats._write_request.schemas.merging import (
    branches_of,
    merge_any,
    merge_objects,
    pay_for_merging,
)
from partwise.codecs.formats._write_request.schemas.spelling import completed
from partwise.codecs.formats._write_request.schemas.walk import DEFINITIONS, Rewriting, each_inner, types_of

_MOST_INLINED = 1000  # references that refer to each other twice over would otherwise double at each level
_NOT_PLAIN = frozenset(("$ref", "const", "properties", *DEFINITIONS, *COMBINERS))


def relinked(schema: Object, given: Object, job: Rewriting) -> Object:
    """`schema`, made from `given`, with no reference that leads nowhere. A target that moved joins `$defs`."""
    now, before = Targets(schema), Targets(given)
    definitions: Object = {}
    names: dict[int, str] = {}

    def linked(part: Object) -> Object:
        part = each_inner(part, linked)
        reference = part.get("$ref")
        if not isinstance(reference, str) or now.of(reference) is not None:
            return part
        if (target := before.of(reference)) is None:
            job.lose(f"the $ref {reference!r:.80} is no path within the schema, so any value is allowed there")
            return without(part, "$ref")
        if id(target) not in names:
            job.pay_for_copying(target)
            names[id(target)] = name = f"{'_'.join(re.findall('[A-Za-z0-9]+', reference[:200]))}-{len(names)}"
            definitions[name] = linked(completed(target))
        return part | {"$ref": f"#/$defs/{names[id(target)]}"}

    return _json.merged(linked(schema), _json.present(**{"$defs": definitions or None}))


def as_one_object(schema: Object, job: Rewriting) -> Object:
    """A schema whose top is a plain object: a reference there is followed, and alternatives are merged."""
    top = schema if schema.keys().isdisjoint(("$ref", *COMBINERS)) else _flat(schema, Targets(schema), set(), job)
    if refused := [key for key in ("enum", "const", "not", "$ref") if key in top]:
        job.lose(f"the provider takes no {refused[0]} at a schema's top, so it is left out")
    if "object" not in (types_of(top) or ["object"]):
        job.lose("the provider takes only an object as a tool's input, so the schema is left out")
        return {"type": "object"}
    return {"type": "object"} | without(top, "type", *refused)


def _flat(part: Object, targets: Targets, followed: set[int], job: Rewriting) -> Object:
    if (target := targets.of(part.get("$ref"))) is not None and id(target) not in followed:
        followed.add(id(target))
        job.pay_for_copying(target)
        part, target = without(part, "$ref"), _flat(target, targets, followed, job)
        pay_for_merging([target], job)
        part = merge_objects(part, [target], True, job) if "properties" in part else target | part
    for combiner in COMBINERS:
        if combiner in part and (branches := branches_of(part, combiner)):
            branches = [_flat(branch, targets, followed, job) for branch in branches]
            if combiner != "allOf" and len(branches) > 1:
                job.lose(f"the provider takes no {combiner} at a schema's top, so its alternatives are merged")
            pay_for_merging(branches, job)
            part = merge_objects(part, branches, combiner == "allOf", job)
    return without(part, *COMBINERS)


def self_contained(schema: Object, job: Rewriting) -> Object:
    """A schema with no reference and no alternatives."""
    targets, inlined = Targets(schema), 0
    within = {id(schema)}

    def written_out(part: Object) -> Object:
        nonlocal inlined
        target, part, inlined = targets.of(part["$ref"]), without(part, "$ref"), inlined + 1
        if target is None or id(target) in within or inlined > _MOST_INLINED:
            job.lose("the provider takes no $ref, and this one cannot be written out, so any value is allowed there")
            job.pay_for_copying(kind := _json.present(type=(target or {}).get("type")))
            return kind | plain(part)
        job.pay_for_copying(target)
        pay_for_merging([part], job)
        within.add(id(target))
        whole = plain(target | part)
        within.remove(id(target))
        return whole

    def plain(part: Object) -> Object:
        if _NOT_PLAIN.isdisjoint(part):
            return each_inner(part, plain)
        if "$ref" in part:
            return written_out(part)
        part = without(part, *DEFINITIONS)
        if "const" in part:
            part = {"enum": [part["const"]]} | without(part, "const")
        if properties := field_of(part, "properties", dict):  # `true` and `false` are schemas too
            part["properties"] = {
                name: {} if one is True else one for name, one in properties.items() if one is not False
            }
        part = each_inner(part, plain)
        for combiner in COMBINERS:
            part = merge_any(part, combiner, job) if combiner in part else part
        return part

    return plain(schema)
