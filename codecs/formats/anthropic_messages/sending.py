"""Supplies the path, `max_tokens` and headers that a streaming Messages request needs."""

from collections.abc import Mapping

from partwise.codecs._common._json import Object, field_of, merged, nested
from partwise.codecs.formats import _sending
from partwise.codecs.formats.anthropic_messages.betas import betas_for, merge_betas
from partwise.codecs.formats.profiles.answer_lengths import token_limits_for

# pydantic-ai: the anthropic client's own version of the API refuses sampling settings for every model, and Bedrock
# refuses that version itself for some. These three are the ones that LiteLLM sends.
_VERSION = "2023-06-01"
CLOUD_VERSIONS = {"Bedrock": "bedrock-2023-05-31", "Vertex": "vertex-2023-10-16"}
_NO_SAMPLING_SINCE = "2026-10-21"
_SAMPLING = {"temperature", "top_p", "top_k"}
_ANSWER_TOKENS = 4096  # tokens that are left for the answer


class Needs(_sending.Needs):
    """The path, default `max_tokens`, and version and beta headers of a Messages request."""

    def path(self) -> str:
        """Return the path at which a stream is requested."""
        return "/messages"

    def complete_body(self, body: Object) -> Object:
        """Return the body with the keys that every request needs and that no history gives."""
        if body.get("max_tokens") is None:
            limit, body = choose_max_tokens(body, self.model)
            body = body | {"max_tokens": limit}
        return super().complete_body(body)

    def headers(self, body: Object, own: Mapping[str, str]) -> dict[str, str]:
        """Return the headers that this body needs, beside the client's own."""
        version = own.get("anthropic-version")
        keeps_version = version and (version < _NO_SAMPLING_SINCE or _SAMPLING.isdisjoint(body))
        headers = {} if keeps_version else {"anthropic-version": _VERSION}
        if betas := betas_for(body):
            headers["anthropic-beta"] = ",".join(merge_betas(own.get("anthropic-beta", "").split(","), betas))
        return headers


def thinking_budget(fields: Object) -> int:
    """Return the `thinking.budget_tokens` of a request's fields, or 0 if there is none."""
    budget = field_of(fields, "thinking", dict).get("budget_tokens")
    return budget if isinstance(budget, int) else 0


def choose_max_tokens(fields: Object, model: str) -> tuple[int, Object]:
    """Return a `max_tokens` that the model accepts, and the fields with a thinking budget that lies below it."""
    default_length, max_length = token_limits_for(model)
    budget = thinking_budget(fields)
    limit = max(default_length, budget + _ANSWER_TOKENS)
    if max_length is None or limit <= max_length:
        return limit, fields
    if budget >= max_length:  # it could never be spent
        fields = merged(fields, nested("thinking.budget_tokens", max_length - min(_ANSWER_TOKENS, max_length // 2)))
    return max_length, fields
