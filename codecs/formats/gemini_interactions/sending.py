"""Supplies the path and the keys that a streaming Interactions request needs."""

from partwise.codecs._common._json import Object
from partwise.codecs.formats import _sending


class Needs(_sending.Needs):
    """The path and default keys of an Interactions request."""

    def path(self) -> str:
        """Return the path at which a stream is requested."""
        return "/interactions"

    def complete_body(self, body: Object) -> Object:
        """Return the body with the keys for streaming, and `store` off by default: every step goes back in `input`."""
        return {"store": False} | super().complete_body(body)
