"""Turns a fault in a response, or a provider's report of one, into an Error event."""
