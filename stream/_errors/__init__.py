"""Our exceptions, what a client's exceptions mean, and the log for those that nobody would hear of."""
