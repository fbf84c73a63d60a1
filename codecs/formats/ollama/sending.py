"""The path of a streaming request to Ollama."""

from partwise.codecs.formats import _sending


class Needs(_sending.Needs):
    def path(self) -> str:
        """Return the path at which a stream is requested."""
        return "/api/chat"
