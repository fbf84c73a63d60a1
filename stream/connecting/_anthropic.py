"""anthropic's clients, for Anthropic, the clouds that serve Claude, and every compatible server."""

from partwise.stream.connecting._generated import Generated
from partwise.stream.connecting._sender import ancestry


class Anthropic(Generated):
    blocking_clients = ("anthropic.SyncAPIClient",)
    async_clients = ("anthropic.AsyncAPIClient",)
    speaks = ("anthropic-messages",)

    def path(self) -> str:
        return f"/v1{self.needs.path()}"

    def reads_the_body(self) -> bool:
        """Bedrock's and Vertex's rewrite it, and do not descend from the plain clients. Middleware may read it too."""
        is_plain = not ancestry(self.client).isdisjoint(("anthropic.Anthropic", "anthropic.AsyncAnthropic"))
        return not is_plain or bool(getattr(self.client, "middleware", ()))
