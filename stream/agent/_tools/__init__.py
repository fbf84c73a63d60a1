"""Tools: how a function becomes one, and how one turn's calls of them are run."""
