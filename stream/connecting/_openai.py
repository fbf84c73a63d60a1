"""openai's clients, for OpenAI, Azure and every compatible server."""

from urllib.parse import quote

from partwise.codecs._common._json import Object
from partwise.codecs.formats.profiles.addresses import AZURE, openai_format_at
from partwise.stream.connecting._generated import Generated
from partwise.stream.connecting._sender import Headers


class OpenAI(Generated):
    blocking_clients = ("openai.OpenAI",)
    async_clients = ("openai.AsyncOpenAI",)
    speaks = ("openai-chat", "openai-responses")

    def usual_format(self) -> str:
        return openai_format_at(self.address(), self.model, self.assumed_provider())

    def assumed_provider(self) -> str | None:
        return AZURE if self._is_azure else None

    def path(self) -> str:
        """Azure's client would put a chat's model in the path itself, but cannot find it in bytes."""
        if self._is_azure and self.format == "openai-chat" and "/deployments" not in self.client.base_url.path:
            return f"/deployments/{quote(self.model, safe='')}{self.needs.path()}"
        return self.needs.path()

    def request_options(self, headers: Headers) -> Object:
        """As `create` does, it keeps an admin key that the client may have out of the request."""
        return super().request_options(headers) | {"security": {"bearer_auth": True}}

    @property
    def _is_azure(self) -> bool:
        return self.is_a("openai.AzureOpenAI", "openai.AsyncAzureOpenAI")
