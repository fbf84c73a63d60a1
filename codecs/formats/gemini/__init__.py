"""Google's generateContent API, on the Gemini API and on Vertex AI."""

from partwise.codecs._common._json import Object


def recognizes(frame: Object) -> bool:
    return "candidates" in frame or "promptFeedback" in frame or "usageMetadata" in frame
