"""What every format shares to write a stream: events to bytes."""
