"""What a request for Ollama's stream needs."""

from partwise.codecs.formats import _sending


class Needs(_sending.Needs):
    def path(self) -> str:
        return "/api/chat"
