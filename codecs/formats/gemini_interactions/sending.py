"""What a request for an Interactions stream needs."""

from partwise.codecs._common._json import Object
from partwise.codecs.formats import _sending


class Needs(_sending.Needs):
    def path(self) -> str:
        return "/interactions"

    def completed(self, body: Object) -> Object:
        """Every step goes back in `input`, which is how the API is used with nothing stored."""
        return {"store": False} | super().completed(body)
