"""The base class for what each format needs to send a request, beside the keys that `request.encode` writes."""

from collections.abc import Mapping

from partwise.codecs._common._json import Object
from partwise.codecs.formats.profiles import profile_for


class Needs:
    """Gives the path, the extra keys and the headers of the requests for one model.

    No method changes a body, or copies more than the objects that it adds to.
    """

    def __init__(self, format: str, provider: str | None, model: str) -> None:
        self.format = format
        self.model = model
        self.profile = profile_for(format, provider or format, model)

    def path(self) -> str:
        """Return the URL path for a streaming request, after the API's version."""
        raise NotImplementedError

    def complete_body(self, body: Object) -> Object:
        """Return the body with the keys that sending needs, such as the model's name and the stream flag."""
        return body | {"model": self.model, "stream": True}

    def headers(self, body: Object, own: Mapping[str, str]) -> dict[str, str]:
        """Return the headers to send over the client's `own`, whose names are in lower case."""
        return {}
