"""The nightly run: job files, stored state, what moved, and the back-test of premiums."""
