"""Rewrites JSON schemas into what providers take. Nothing here changes the schema that it is given.

A client may have posted the schema. So each rewriting is one pass, and what it copies or merges is paid for first.
"""

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object
from partwise.codecs._trust.allowance import Allowance
from partwise.codecs.formats._write_request.schemas.constrained import close_objects, make_strict, why_not_strict
from partwise.codecs.formats._write_request.schemas.references import (
    as_one_object,
    inline_references,
    repair_references,
)
from partwise.codecs.formats._write_request.schemas.spelling import (
    GOOGLE_SPELLING,
    add_required_keywords,
    convert_google_schema,
)
from partwise.codecs.formats._write_request.schemas.walk import Lose, RewriteBudget

__all__ = ["close_objects", "for_answer", "for_tool", "from_google_schema", "make_strict", "why_not_strict"]


def for_tool(schema: Object, lose: Lose, allowance: Allowance, inline: bool = False) -> Object:
    """Return a tool's schema with a plain object at the top. `inline` also removes references and alternatives."""
    budget = RewriteBudget(lose, allowance)
    schema, has_reference = _standardize(schema, budget)
    if inline:
        schema, has_reference = inline_references(schema, budget), False
    sent = add_required_keywords(as_one_object(schema, budget))
    return repair_references(sent, schema, budget) if has_reference else sent


def for_answer(schema: Object, lose: Lose, allowance: Allowance) -> Object:
    """Return a response schema as providers take it, with a reference at its top resolved."""
    budget = RewriteBudget(lose, allowance)
    schema, has_reference = _standardize(schema, budget)
    sent = add_required_keywords(as_one_object(schema, budget) if "$ref" in schema else schema)
    return repair_references(sent, schema, budget) if has_reference else sent


def from_google_schema(schema: Object, allowance: Allowance) -> Object:
    """Convert a posted `Schema` of Google's to JSON Schema."""
    RewriteBudget(lambda detail: None, allowance).pay_for_walking(_json.encode(schema))
    return convert_google_schema(schema)


def _standardize(schema: Object, budget: RewriteBudget) -> tuple[Object, bool]:
    """Return the schema in the standard spelling, and whether it may have a reference.

    Searching its bytes spares most schemas a walk.
    """
    data = _json.encode(schema)
    budget.admit(data)
    if GOOGLE_SPELLING.search(data):
        budget.pay_for_walking(data)
        return convert_google_schema(schema), b'ref"' in data
    return schema, b'"$ref"' in data
