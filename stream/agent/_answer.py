"""A typed answer: its schema for the provider, and its value from the model's text."""

import re
from typing import Any

from partwise.codecs._common import _json
from partwise.codecs._user_types.conversion import schema_of, typed
from partwise.codecs.parts import Message

_FENCED = re.compile(r"```\w*\n(.*)```", re.DOTALL)


class Answer:
    def __init__(self, type: Any, retries: int) -> None:
        if retries < 0:
            raise ValueError(f"output_retries must be at least 0, not {retries}")
        self.retries = retries
        self.schema = schema = schema_of(type)
        self._type = type
        self._is_wrapped = "properties" not in schema  # providers want an object at the top
        if self._is_wrapped:
            inner = _json.without(schema, "$defs")
            self.schema = {"type": "object", "properties": {"value": inner}, "required": ["value"]}
            self.schema |= _json.present(additionalProperties=False, **{"$defs": schema.get("$defs")})

    def parse(self, text: str) -> Any:
        """Raises ValueError with a reason that the model can act on."""
        fenced = _FENCED.fullmatch(text.strip())
        try:
            value = _json.loads(fenced[1] if fenced else text)
        except ValueError as error:
            raise ValueError(f"it is not JSON: {error}") from None
        is_wrapped = self._is_wrapped and isinstance(value, dict) and value.keys() == {"value"}
        return typed(value["value"] if is_wrapped else value, self._type)

    def correction(self, reason: ValueError) -> Message:
        wanted = f"Answer again, with nothing but JSON that fits this schema: {_json.dumps(self.schema)}"
        return Message.user(f"Your answer cannot be used: {reason}\n\n{wanted}")
