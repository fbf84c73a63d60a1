"""Supplies the path of a streaming generateContent request, which names the model and says that it streams."""

from urllib.parse import quote

from partwise.codecs._common._json import Object
from partwise.codecs.formats import _sending


class Needs(_sending.Needs):
    """The path of a generateContent request, on the Gemini API or Vertex AI. The body needs nothing added."""

    def path(self) -> str:
        """Return the path at which a stream is requested."""
        has_collection = self.model.startswith(("models/", "tunedModels/"))
        return _stream_path(self.model if has_collection else f"models/{self.model}")

    def vertex_path(self) -> str:
        """Return the Vertex AI path, spelled as in google-genai 3.12.

        It goes after the project and the location, unless the model's name has them.
        """
        if self.model.startswith(("projects/", "publishers/", "models/")):
            return _stream_path(self.model)
        publisher, name = self.model.split("/", 1) if "/" in self.model else ("google", self.model)
        return _stream_path(f"publishers/{publisher}/models/{name}")

    def complete_body(self, body: Object) -> Object:
        """Return the body with the keys that every request needs and that no history gives."""
        return body


def _stream_path(resource: str) -> str:
    """Return the path of a model resource's streamGenerateContent method, with SSE."""
    return f"/{quote(resource, safe='/@')}:streamGenerateContent?alt=sse"
