"""The reserving methods, and their registry."""
