"""What crosses to a client and back: the limits on it, what it may not say, and our signatures and envelopes."""
