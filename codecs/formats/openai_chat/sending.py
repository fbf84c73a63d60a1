"""What a request for a chat stream needs."""

from partwise.codecs._common._json import Object, merged
from partwise.codecs.formats import _sending


class Needs(_sending.Needs):
    def path(self) -> str:
        return "/chat/completions"

    def completed(self, body: Object) -> Object:
        usage = {"stream_options": {"include_usage": True}} if self.profile.usage_switch else {}
        return merged(super().completed(body), usage)
