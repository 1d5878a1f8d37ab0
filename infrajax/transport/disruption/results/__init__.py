"""The ranking of closures."""
