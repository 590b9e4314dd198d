"""Credibility models: summarise the rows, estimate the structure, apply both."""
