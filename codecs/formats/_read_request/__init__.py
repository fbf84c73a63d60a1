"""The code that every format shares to read a posted body into a history. Nothing in a body is trusted."""
