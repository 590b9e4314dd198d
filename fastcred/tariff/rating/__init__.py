"""What a tariff charges: its terms, and their forms as a function, a rating table and SQL."""
