"""What every format shares to write a request: a history to a body."""
