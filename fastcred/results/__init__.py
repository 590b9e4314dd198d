"""What every result has in common, and how it is shown, written and read back."""
