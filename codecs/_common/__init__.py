"""Holds the helpers that all of partwise builds on: JSON, echoes, media types, schemas and names."""
