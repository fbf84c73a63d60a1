"""The path of a streaming request to Ollama."""

from partwise.codecs.formats import _sending


class Needs(_sending.Needs):
    def path(self) -> str:
        return "/api/chat"
