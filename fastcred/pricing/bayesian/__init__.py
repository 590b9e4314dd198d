"""Bayesian premiums: the likelihoods, and a file per kind of prior."""
