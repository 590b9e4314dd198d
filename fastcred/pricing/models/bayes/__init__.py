"""Bayesian premiums: the model, and a file for each kind of prior."""
