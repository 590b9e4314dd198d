"""A result folder as one HTML page."""
