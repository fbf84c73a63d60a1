"""What the path of a request says: its model, and whether it streams."""

import re

_METHODS = ("generateContent", "streamGenerateContent", "countTokens")
# The Gemini API has `/v1beta/models/M`, and Vertex AI `/v1/projects/P/locations/L/publishers/google/models/M`.
_COLLECTION = re.compile(r"(?:^|/)(?:models/|(?=(?:tunedModels|endpoints)/))")


def read_path(path: str) -> tuple[str, bool]:
    """Raises ValueError for the path of any other method."""
    resource, _, method = path.partition("?")[0].rpartition(":")
    if method not in _METHODS or not (model := model_in(resource, "")):
        raise ValueError(f"the path must end in models/MODEL:METHOD, with one of {', '.join(_METHODS)}: {path!r:.200}")
    return model, method == "streamGenerateContent"


def model_in(resource: str, otherwise: str) -> str:
    return resource[found.end() :] if (found := _COLLECTION.search(resource)) else otherwise
