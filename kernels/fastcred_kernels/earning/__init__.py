"""Policy terms: their order, their overlaps, what they earn in each period, and the claims that they cover."""
