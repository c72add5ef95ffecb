"""The learning loop, and the ways to feed it."""
