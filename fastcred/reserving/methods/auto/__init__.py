"""The method auto: credibility across a pool, three projections blended, and ranges from its own record."""
