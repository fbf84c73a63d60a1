"""Checks of a caller's arguments, and errors that say what to write instead."""
