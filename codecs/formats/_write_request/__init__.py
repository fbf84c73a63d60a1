"""The code that every format shares to write a history as a request's body."""
