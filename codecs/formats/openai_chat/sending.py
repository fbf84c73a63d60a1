"""The path and the extra body keys of a streaming chat request."""

from partwise.codecs._common._json import Object, merged
from partwise.codecs.formats import _sending


class Needs(_sending.Needs):
    def path(self) -> str:
        """Return the path at which a stream is requested."""
        return "/chat/completions"

    def complete_body(self, body: Object) -> Object:
        """Return the body with the keys that ask for a stream, and for its usage if the provider has that switch."""
        usage = {"stream_options": {"include_usage": True}} if self.profile.usage_switch else {}
        return merged(super().complete_body(body), usage)
