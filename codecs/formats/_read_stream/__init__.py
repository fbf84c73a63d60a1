"""The code that every format shares to read a stream's frames into events."""
