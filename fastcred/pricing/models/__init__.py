"""The pricing models, and their registry."""
