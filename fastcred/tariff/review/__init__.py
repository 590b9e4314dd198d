"""How good a tariff is: checks of its form, and validation on other rows."""
