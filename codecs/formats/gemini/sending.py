"""What a request for a generateContent stream needs. The model, and that it streams, are in the path."""

from urllib.parse import quote

from partwise.codecs._common._json import Object
from partwise.codecs.formats import _sending


class Needs(_sending.Needs):
    def path(self) -> str:
        has_collection = self.model.startswith(("models/", "tunedModels/"))
        return _stream_path(self.model if has_collection else f"models/{self.model}")

    def vertex_path(self) -> str:
        """After the project and the location, unless the model's name has them. google-genai 3.12 spells it so."""
        if self.model.startswith(("projects/", "publishers/", "models/")):
            return _stream_path(self.model)
        publisher, name = self.model.split("/", 1) if "/" in self.model else ("google", self.model)
        return _stream_path(f"publishers/{publisher}/models/{name}")

    def completed(self, body: Object) -> Object:
        return body


def _stream_path(resource: str) -> str:
    return f"/{quote(resource, safe='/@')}:streamGenerateContent?alt=sse"
