"""The path and the extra body keys of a Converse request. The model, and that it streams, are in the path."""

from urllib.parse import quote

from partwise.codecs._common._json import Object, field_of, merged
from partwise.codecs.formats import _sending
from partwise.codecs.formats.anthropic_messages.betas import betas_for, merge_betas
from partwise.codecs.formats.anthropic_messages.sending import choose_max_tokens, thinking_budget

_MODEL_FIELDS = "additionalModelRequestFields"


class Needs(_sending.Needs):
    def path(self) -> str:
        """Return the path at which a stream is requested."""
        return f"/model/{quote(self.model, safe='')}/converse-stream"

    def complete_body(self, body: Object) -> Object:
        """Return the body with the token limit and the betas that Claude's own fields need, as at Anthropic."""
        fields = field_of(body, _MODEL_FIELDS, dict)
        if thinking_budget(fields) and "maxTokens" not in field_of(body, "inferenceConfig", dict):
            limit, fields = choose_max_tokens(fields, self.model)
            body = merged(body, {"inferenceConfig": {"maxTokens": limit}, _MODEL_FIELDS: fields})
        if betas := betas_for(fields):
            body = merged(
                body, {_MODEL_FIELDS: {"anthropic_beta": merge_betas(field_of(fields, "anthropic_beta", list), betas)}}
            )
        return body
