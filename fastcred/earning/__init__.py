"""From policy terms and claims to exposure, earned premium and losses by risk and period."""
