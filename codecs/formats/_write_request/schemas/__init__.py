"""JSON schemas as providers take them. Nothing here changes the schema that it is given.

A client may have posted the schema. So each rewriting is one pass, and what it copies or merges is paid for first.
"""

from partwise.codecs._common import _json
from partwise.codecs._common._json import Object
from partwise.codecs._trust.allowance import Allowance
from partwise.codecs.formats._write_request.schemas.constrained import closed, made_strict, why_not_strict
from partwise.codecs.formats._write_request.schemas.references import as_one_object, relinked, self_contained
from partwise.codecs.formats._write_request.schemas.spelling import GOOGLES, completed, from_googles
from partwise.codecs.formats._write_request.schemas.walk import Lose, Rewriting

__all__ = ["closed", "for_answer", "for_tool", "made_strict", "of_google", "why_not_strict"]


def for_tool(schema: Object, lose: Lose, allowance: Allowance, written_out: bool = False) -> Object:
    """A plain object at the top. `written_out` is for a provider whose type has no references or alternatives."""
    job = Rewriting(lose, allowance)
    schema, has_reference = _admitted(schema, job)
    if written_out:
        schema, has_reference = self_contained(schema, job), False
    sent = completed(as_one_object(schema, job))
    return relinked(sent, schema, job) if has_reference else sent


def for_answer(schema: Object, lose: Lose, allowance: Allowance) -> Object:
    job = Rewriting(lose, allowance)
    schema, has_reference = _admitted(schema, job)
    sent = completed(as_one_object(schema, job) if "$ref" in schema else schema)
    return relinked(sent, schema, job) if has_reference else sent


def of_google(schema: Object, allowance: Allowance) -> Object:
    """A posted `Schema` of Google's, as JSON Schema."""
    Rewriting(lambda detail: None, allowance).pay_for_walking(_json.encode(schema))
    return from_googles(schema)


def _admitted(schema: Object, job: Rewriting) -> tuple[Object, bool]:
    """The schema in the standard spelling, and whether it may have a reference. Its bytes spare most schemas a walk."""
    data = _json.encode(schema)
    job.admit(data)
    if GOOGLES.search(data):
        job.pay_for_walking(data)
        return from_googles(schema), b'ref"' in data
    return schema, b'"$ref"' in data
