"""What every format shares to read a request: a posted body to a history. Nothing in a body is trusted."""
