"""What an actuary asks of a finished run. All of it is worked out from the run's tables, so a stored run serves too."""
