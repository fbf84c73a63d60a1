"""How a fault of a response, or a provider's report of one, becomes an Error event."""
