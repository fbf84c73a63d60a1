"""The path and the extra body keys of a streaming Responses request."""

from partwise.codecs._common._json import Object, field_of
from partwise.codecs.formats import _sending

_ENCRYPTED = "reasoning.encrypted_content"


class Needs(_sending.Needs):
    def path(self) -> str:
        """Return the path at which a stream is requested."""
        return "/responses"

    def complete_body(self, body: Object) -> Object:
        """Return the body with the keys that ask for a stream and for encrypted reasoning.

        Like pydantic-ai, it asks for no encrypted reasoning from a model that is known not to reason.
        """
        included = field_of(body, "include", list)
        if self.profile.efforts and _ENCRYPTED not in included:
            body = body | {"include": [*included, _ENCRYPTED]}
        return super().complete_body(body)
