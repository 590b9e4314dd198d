"""From coded rows to coefficients."""
