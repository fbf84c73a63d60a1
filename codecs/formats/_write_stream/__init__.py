"""The code that every format shares to write events as a stream's bytes."""
