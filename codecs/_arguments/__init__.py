"""Validates a caller's arguments, and builds errors that say what to write instead."""
