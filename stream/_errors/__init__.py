"""Holds our exceptions, the meaning of clients' exceptions, and the logging of those that cannot be raised."""
