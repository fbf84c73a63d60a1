"""anthropic's clients, for Anthropic, the clouds that serve Claude, and every compatible server."""

from functools import cached_property

from partwise.codecs._common._json import Object, without
from partwise.codecs.formats.anthropic_messages.sending import CLOUD_VERSIONS
from partwise.stream.connecting._generated import Generated
from partwise.stream.connecting._sender import Headers


class Anthropic(Generated):
    blocking_clients = ("anthropic.SyncAPIClient",)
    async_clients = ("anthropic.AsyncAPIClient",)
    speaks = ("anthropic-messages",)

    def path(self) -> str:
        return f"/v1{self.needs.path()}"

    def prepare(self, body: Object) -> tuple[Object, Headers]:
        body, headers = super().prepare(body)
        if self._cloud_version:
            return {"anthropic_version": self._cloud_version} | body, without(headers, "anthropic-version")
        return body, headers

    def reads_the_body(self) -> bool:
        """Bedrock's and Vertex's rewrite it, and do not descend from the plain clients. Middleware may read it too."""
        is_plain = self.is_a("anthropic.Anthropic", "anthropic.AsyncAnthropic")
        return not is_plain or bool(getattr(self.client, "middleware", ()))

    @cached_property
    def _cloud_version(self) -> str | None:
        """For a cloud that has the API's version in the body."""
        for cloud, version in CLOUD_VERSIONS.items():
            if self.is_a(f"anthropic.Anthropic{cloud}", f"anthropic.AsyncAnthropic{cloud}"):
                return version
        return None
