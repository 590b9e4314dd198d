"""Generalised linear models: read a sample, lay out its terms, solve, and publish a tariff."""
