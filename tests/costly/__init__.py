"""Synthetic posted bodies that aim at cost. `python -m tests.costly` reads and writes them under caps."""
