"""What every format shares to read a stream: bytes to events."""
