"""Writes Options as the keys of a request to Ollama."""

from partwise.codecs._common._json import Object
from partwise.codecs.formats._options import Effort
from partwise.codecs.formats._write_request.options_writer import OptionsWriter


class Writer(OptionsWriter):
    """Writes the options of a request to Ollama."""

    paths = {
        "max_tokens": "options.num_predict",
        "temperature": "options.temperature",
        "top_p": "options.top_p",
        "stop": "options.stop",
        "response_schema": "format",
    }

    def tool_choice(self, mode: str) -> Object | None:
        """Emulate a tool mode, which Ollama lacks: "none" removes the tools, and "required" gives None, unsupported."""
        if mode == "none":
            del self.body["tools"]
        return None if mode == "required" else {}

    def reasoning(self, reasoning: Effort | int) -> Object:
        """Return the `think` key, which is an effort or False."""
        return {"think": False if reasoning in ("none", 0) else self.nearest_effort(reasoning)}

    def truncate(self, allowed: bool) -> Object:
        """Return the keys that let Ollama cut a long prompt. Both are true by default: ollama/ollama#17889."""
        return {"truncate": allowed, "shift": allowed}
