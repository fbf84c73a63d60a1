"""A user's own types, of msgspec or pydantic: their schemas, and values of them from a model's JSON."""
