"""A case for a country, from the packages of the `world` extra."""
