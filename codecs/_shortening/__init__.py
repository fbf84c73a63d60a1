"""A history only grows. A shortening is a record in it, which says what a request is to leave out."""
