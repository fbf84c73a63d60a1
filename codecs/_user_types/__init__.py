"""Builds schemas for a user's own msgspec or pydantic types, and converts a model's JSON to those types."""
