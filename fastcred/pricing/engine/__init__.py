"""What is done for every pricing model: reading, priors, given structure, statuses, loadings and tables."""
