"""Several countries in one case, and trade with the rest of the world through ports."""
