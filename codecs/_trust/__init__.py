"""Guards the data that goes to a client and comes back, with limits, sanitizing, signatures and envelopes."""
